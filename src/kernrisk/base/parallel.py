"""The one way to run many tasks: in this process, in local processes, or on a dask cluster."""

import os
import pickle
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack, contextmanager, redirect_stderr
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from kernrisk.base.errors import BuildError, InputError
from kernrisk.base.interrupts import interrupts_held
from kernrisk.base.progress import Advance, say
from kernrisk.base.workers import process_pool, stop, without_main_script

Task = TypeVar("Task")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_POLL_SECONDS = 2
# Tasks and results take memory while they wait, so few are out at a time.
_TASKS_PER_WORKER = 2
_KEPT = "Finished work is kept, and the next run resumes from it."


class _Workers(NamedTuple):
    submit: Callable[[Any], Any]
    threads: Callable[[], int]
    # Waits a short while, and returns the futures that are done.
    finished: Callable[[list[Any]], Iterable[Any]]


@contextmanager
def _local(function: Callable[[Any], Any], jobs: int) -> Iterator[_Workers]:
    pool = process_pool(jobs)
    spawning = interrupts_held if b"__main__" in pickle.dumps(function) else without_main_script

    def submit(task: Any) -> futures.Future[Any]:
        with spawning():
            return pool.submit(function, task)

    def finished(running: list[Any]) -> Iterable[Any]:
        return futures.wait(running, _POLL_SECONDS, futures.FIRST_COMPLETED).done

    try:
        yield _Workers(submit, lambda: jobs, finished)
    except futures.BrokenExecutor as error:
        raise BuildError(
            f"A worker process died, perhaps for want of memory. Try fewer jobs. {_KEPT}"
        ) from error
    finally:
        stop(pool)


@contextmanager
def _cluster(function: Callable[[Any], Any], address: str) -> Iterator[_Workers]:
    """The scheduler hands a lost worker's tasks to the others."""
    from distributed import Client, KilledWorker, wait

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {address} ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None

    def finished(running: list[Any]) -> Iterable[Any]:
        try:
            with client.as_current():
                return wait(running, _POLL_SECONDS, return_when="FIRST_COMPLETED").done
        except TimeoutError:
            return ()

    def threads() -> int:
        return sum(client.nthreads().values())

    with client:
        try:
            if not threads():
                say(f"Waiting for workers to join {address}.")
            yield _Workers(
                lambda task: client.submit(function, task, pure=False), threads, finished
            )
        except (futures.CancelledError, ImportError, KilledWorker, OSError, RuntimeError) as error:
            raise BuildError(
                f"The cluster at {address} failed with {type(error).__name__}: {error}\n"
                "Each worker needs the same kernrisk as this machine, and 2 GB for each thread. "
                + _KEPT
            ) from error


def _quietly(function: Callable[[], Any]) -> None:
    if hasattr(os, "nice"):
        os.nice(19)
    with Path(os.devnull).open("w") as nowhere, redirect_stderr(nowhere):
        function()


@contextmanager
def head_start(function: Callable[[], Any]) -> Iterator[None]:
    """Give `function` the time that the block leaves idle, in a process that ends with the block.

    It is for work that can resume. Call it again afterwards, to finish and to see any error.
    """
    with _local(_quietly, 1) as worker:
        worker.submit(function)
        yield


def _share(workers: _Workers, waiting: Iterator[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    running: dict[Any, int] = {}
    while True:
        room = _TASKS_PER_WORKER * max(1, workers.threads()) - len(running)
        running |= {workers.submit(task): at for at, task in islice(waiting, max(0, room))}
        if not running:
            return
        for future in workers.finished(list(running)):
            yield running.pop(future), future.result()


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    advance: Advance | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield each task's position and `function(task)`, in the order in which they finish.

    `tasks` is read only as workers come free, so it may be a generator of large things. One job
    means this process. Workers stop when the iterator is closed, or when this process dies.
    """
    with ExitStack() as stack:
        results: Iterator[tuple[int, Result]] = enumerate(map(function, tasks))
        if scheduler or jobs > 1:
            workers = _cluster(function, scheduler) if scheduler else _local(function, jobs)
            results = _share(stack.enter_context(workers), enumerate(tasks))
        for result in results:
            yield result
            if advance:
                advance(1)
