"""How inner loops are compiled."""

import os
from collections.abc import Callable
from contextlib import suppress
from pickle import UnpicklingError
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

# No function is handed on as a pointer, and none computes with whole arrays. Providing for either slows compiling.
_LEAN = {"no_cfunc_wrapper": True, "no_rewrites": True}


class _SpareCache(FunctionCache):
    """The cache only saves time. If it is full, read-only or damaged, the code is just compiled again."""

    makes_arrays = False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own method first imports all that it can compile, which takes longer than the loading.
        if self.makes_arrays:
            rtsys.initialize(target_context)
        with suppress(OSError, EOFError, UnpicklingError):
            return self._load_overload(sig, target_context)

    def has_overload(self, sig: Any, target_context: Any) -> bool:
        with suppress(OSError, EOFError, UnpicklingError):
            return self._index_key(sig, target_context.codegen()) in self._cache_file._load_index()
        return False

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except (OSError, EOFError, UnpicklingError):
            with suppress(OSError):  # the index is written first, and may now point at an older version's code
                os.unlink(self._cache_file._index_path)


def compiled(makes_arrays: bool = False, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Numba's `njit`, cached on disk wherever a folder can be written.

    A function that is handed its room, and makes no arrays, counts no references: it compiles, loads and runs quicker.
    """
    options |= _LEAN | {"_nrt": makes_arrays, "nogil": True}

    def decorated(function: Callable[..., Any]) -> Any:
        dispatcher = njit(**options)(function)
        with suppress(RuntimeError, OSError):  # a read-only install and no home folder, as in some containers
            dispatcher._cache = _SpareCache(function)
            dispatcher._cache.makes_arrays = makes_arrays
        return dispatcher

    return decorated


def subroutine(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """For a function that only compiled ones call, and that makes no arrays. It is compiled as part of them."""
    return register_jitable(_nrt=False, **_LEAN, **options)


def is_cached(function: Any, signature: tuple[Any, ...]) -> bool | None:
    """Whether the code for these types is on disk. None where there is no folder for it."""
    cache = function._cache
    return cache.has_overload(signature, function.targetctx) if isinstance(cache, _SpareCache) else None
