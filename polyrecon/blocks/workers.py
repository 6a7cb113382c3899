"""Where tasks run: in this process, in local worker processes, or on a Dask cluster."""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import wait
from numbers import Integral
from types import ModuleType
from typing import Any

from threadpoolctl import threadpool_limits

from polyrecon.blocks.cores import usable_cores
from polyrecon.core.errors import InputError
from polyrecon.core.threads import using_threads

Task = Callable[[], Any]
CONNECT_SECONDS = 30
_GNU_LIBC = ctypes.CDLL(None) if sys.platform == "linux" and hasattr(ctypes.CDLL(None), "malloc_trim") else None
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # as malloc.h numbers them
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM")


@dataclass(frozen=True)
class Failure:
    """Stands for the result of a task that crashed. The run goes on without it."""

    reason: str


def _attempt(task: Task) -> Any:
    try:
        return task()
    except (InputError, OSError) as error:  # the user must act: handed back, to end the run
        return error
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def _attempt_on_cluster(task: Task) -> Any:
    _tune_process()
    result = _attempt(task)
    if _GNU_LIBC:  # these workers outlive every stage, and the gaps between their arrays would add up
        _GNU_LIBC.malloc_trim(0)
    return result


class Pool:
    """Runs tasks in this process."""

    is_shared = False  # between several processes

    def run(self, tasks: Sequence[Task], meanwhile: Task | None = None) -> Iterator[tuple[int, Any]]:
        """Each task's number and its result or Failure, as they finish. `meanwhile` may prepare for later tasks."""
        for number, result in self._results(tasks, meanwhile):
            if isinstance(result, Exception):
                raise result
            yield number, result

    def _results(self, tasks: Sequence[Task], meanwhile: Task | None) -> Iterator[tuple[int, Any]]:
        with threadpool_limits(1):
            yield from enumerate(map(_attempt, tasks))

    @contextmanager
    def isolated(self) -> Iterator["Pool"]:
        """A pool in which a crash of native code cannot end this process."""
        if type(self) is not Pool or multiprocessing.current_process().daemon:
            yield self
            return
        with closing(_LocalPool(1)) as pool:
            yield pool

    def renew(self) -> None:
        """Go on with new local workers, which have what this process has loaded, and no memory left by tasks."""

    def close(self) -> None:
        pass


class _Worker:
    def __init__(self, others: list["_Worker"]) -> None:
        self.forked = _may_fork()
        context: Any = multiprocessing.get_context("fork" if self.forked else "spawn")
        self.pipe, far_end = context.Pipe()
        inherited = [worker.pipe for worker in (self, *others)] if self.forked else []
        self.process = context.Process(target=_serve, args=(far_end, inherited), daemon=True)
        with _as_workers_start():
            self.process.start()
        far_end.close()

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


class _LocalPool(Pool):
    """One pipe for each process, so that a death costs only the task that it held. ProcessPoolExecutor loses all."""

    is_shared = True

    def __init__(self, size: int) -> None:
        self._size, self._workers = size, list[_Worker]()

    def _results(self, tasks: Sequence[Task], meanwhile: Task | None) -> Iterator[tuple[int, Any]]:
        waiting, retried, busy = deque(range(len(tasks))), set[int](), dict[Any, tuple[_Worker, int]]()
        prepared = False
        while waiting or busy:
            while waiting and len(busy) < self._size:
                worker, number = self._idle(busy), waiting.popleft()
                busy[worker.pipe] = worker, number
                with suppress(OSError):  # a dead worker is noticed below
                    worker.pipe.send((tasks[number], max(self._size // len(tasks), 1)))
            if meanwhile and not prepared and self._workers[0].forked:
                meanwhile()
                prepared = True
            for pipe in wait(list(busy)):
                worker, number = busy.pop(pipe)
                try:
                    result = worker.pipe.recv()
                except (EOFError, OSError):
                    worker.stop()
                    self._workers.remove(worker)
                    if number not in retried:
                        retried.add(number)
                        waiting.appendleft(number)
                        continue
                    status = worker.process.exitcode
                    result = Failure(f"its worker died twice (status {status}), of damaged data or lack of memory")
                yield number, result
        if prepared:
            self.renew()

    def renew(self) -> None:
        if self._workers and self._workers[0].forked:  # spawning costs more than it gains
            self.close()

    def _idle(self, busy: dict[Any, Any]) -> _Worker:
        if len(busy) == len(self._workers):
            self._workers.append(_Worker(self._workers))
        return next(worker for worker in self._workers if worker.pipe not in busy)

    def close(self) -> None:
        for worker in self._workers:  # all at once, since freeing a process's memory takes a while
            worker.process.kill()
        while self._workers:
            self._workers.pop().stop()


class _ClusterPool(Pool):
    is_shared = True

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler", "Dask is not installed", 'Run pip install "polyrecon[cluster]"') from None
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            cause = f"no Dask scheduler answers at {address} ({error})"
            raise InputError("--scheduler", cause, "Give the address that `dask scheduler` prints") from None
        try:
            self._client.wait_for_workers(1, timeout=10 * CONNECT_SECONDS)
        except TimeoutError:
            self.close()
            raise InputError("--scheduler", "the scheduler has no workers", "Start some with `dask worker`") from None

    def _results(self, tasks: Sequence[Task], meanwhile: Task | None) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker, as_completed

        numbers = {future: n for n, future in enumerate(self._client.map(_attempt_on_cluster, tasks, pure=False))}
        for future in as_completed(list(numbers), loop=self._client.loop):
            try:
                result = future.result()
            except KilledWorker:
                result = Failure("every worker that took it died, of damaged data or lack of memory")
            except Exception as error:
                remedy = "Check the scheduler, and that the workers have this polyrecon; then run the command again"
                raise InputError("--scheduler", f"the cluster failed ({error!r})", remedy) from None
            yield numbers.pop(future), result

    def close(self) -> None:
        self._client.close()


@contextmanager
def open_pool(workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        raise InputError("--workers", f"{workers!r} is not allowed", "Give a whole number from 1")
    size = workers or usable_cores()
    if scheduler:
        pool: Pool = _ClusterPool(scheduler)
    elif size == 1 or multiprocessing.current_process().daemon:  # a daemon may have no children
        pool = Pool()
    else:
        pool = _LocalPool(min(size, 60) if os.name == "nt" else size)  # Windows waits on at most 63 handles
    with closing(pool):
        yield pool


def _may_fork() -> bool:
    """Forking saves the imports, but is safe only without threads, native ones such as the LAZ reader's included."""
    return os.path.isdir("/proc/self/task") and len(os.listdir("/proc/self/task")) == 1


@contextmanager
def _as_workers_start() -> Iterator[None]:
    """One thread for each library, and no main module: a spawned worker would run the user's script again."""
    main, unset = sys.modules["__main__"], [name for name in _THREAD_VARIABLES if name not in os.environ]
    sys.modules["__main__"] = ModuleType("__main__")
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name in unset:
            del os.environ[name]


def _tune_process() -> None:
    """For tasks that make many objects, little garbage, and one long array after another."""
    gc.set_threshold(50_000)
    # Else the GNU allocator hands each such array back to the system, and the next is faulted in page by page.
    if _GNU_LIBC:
        _GNU_LIBC.mallopt(_TRIM_THRESHOLD, 256 << 20)
        _GNU_LIBC.mallopt(_MMAP_THRESHOLD, 32 << 20)  # the most that it allows


def _serve(pipe: Any, inherited: list[Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the main process's to handle
    gc.freeze()  # a collection would copy every page that is shared with the main process
    _tune_process()
    for other in inherited:  # else the pipe would stay open when the main process is killed
        other.close()
    with suppress(EOFError, OSError):
        while True:
            task, threads = pipe.recv()
            with using_threads(threads):
                pipe.send(_attempt(task))
