"""Compiled loops over long arrays, shared between threads where a survey has fewer cells than there are workers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

SHORTEST_SHARE = 10_000  # rows; fewer are done before a thread has started
SHARES = 4  # for each thread, since crowns take longer than streets

_threads = ContextVar("threads", default=1)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


def in_shares(loop: Callable[[slice], None], rows: int) -> None:
    """Call `loop` on slices that cover the rows. Its result must not depend on how they are cut."""
    threads = min(_threads.get(), rows // SHORTEST_SHARE)
    if threads < 2:
        loop(slice(0, rows))
        return
    from concurrent.futures import ThreadPoolExecutor

    share = -(-rows // (SHARES * threads))
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(loop, [slice(start, start + share) for start in range(0, rows, share)]))
