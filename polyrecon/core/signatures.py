"""The compiled functions that a run calls, with the types of their arguments, so that they can be compiled ahead.

scripts/list_signatures.py writes the list. One that is out of date costs only time: what it lacks is compiled on use.
"""

import json
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

LIST = Path(__file__).with_suffix(".json")


@cache
def listed() -> dict[str, dict[str, list[Any]]]:
    """For each module, the dearest first, its functions' signatures."""
    return json.loads(LIST.read_text(encoding="ascii"))


def signatures(module: str) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Each listed function that the module still has, with each of its tuples of numba types."""
    names = vars(import_module(f"polyrecon.{module}"))
    for name, variants in listed()[module].items():
        if name in names:
            yield from ((names[name], tuple(map(_numba_type, variant))) for variant in variants)


def described(kind: Any) -> Any:
    """A numba type as JSON: a number by its name, an array as in "int32 2 C", a tuple by its members."""
    from numba import types

    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + ("" if kind.mutable else " readonly")
    if isinstance(kind, types.NamedTuple | types.NamedUniTuple):
        return {f"{kind.instance_class.__module__}:{kind.instance_class.__name__}": [described(each) for each in kind]}
    return [described(each) for each in kind] if isinstance(kind, types.Tuple | types.UniTuple) else str(kind)


def _numba_type(description: Any) -> Any:
    from numba import types

    if isinstance(description, list):
        return types.BaseTuple.from_types([_numba_type(each) for each in description])
    if isinstance(description, dict):
        ((name, members),) = description.items()
        module, record = name.split(":")
        return types.BaseTuple.from_types([_numba_type(each) for each in members], vars(import_module(module))[record])
    name, *shape = description.split()
    number = types.boolean if name == "bool" else getattr(types, name)
    return types.Array(number, int(shape[0]), shape[1], readonly="readonly" in shape) if shape else number
