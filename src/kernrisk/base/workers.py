"""Worker processes, each held to one core, that end when the process that started them does."""

import gc
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

from kernrisk.base.interrupts import interrupts_held
from kernrisk.base.resources import cache_folder

# XLA sizes its threads by these two, and by none of the others.
_XLA_VARIABLES = ("NPROC", "PJRT_NPROC")
_THREAD_VARIABLES = ("KERNRISK_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", *_XLA_VARIABLES)
# Imports make objects by the million, and none of them is garbage.
_ALLOCATIONS_PER_COLLECTION = 500_000


def collect_garbage_seldom() -> None:
    """For processes that kernrisk starts. The library leaves a user's own collector alone."""
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def cache_compiled_code() -> None:
    """Have JAX keep what it compiles, and heed KERNRISK_THREADS. Call it before JAX is imported.

    Only processes that kernrisk starts do this; the library leaves a user's JAX alone.
    """
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache_folder() / "jax"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
    if threads := os.environ.get("KERNRISK_THREADS"):
        os.environ.setdefault("NPROC", threads)


def thread_limits(threads: int) -> dict[str, str]:
    """Environment variables that hold a new process to `threads` threads."""
    return dict.fromkeys(_THREAD_VARIABLES, str(threads))


def end_after(wait: Callable[[], Any]) -> None:
    """End this process and all that it started as soon as `wait` returns.

    With a wait on a pipe from the parent, that holds however the parent dies, even by SIGKILL.
    """

    def watch() -> None:
        import psutil

        wait()
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _start_worker() -> None:
    collect_garbage_seldom()
    from threadpoolctl import threadpool_limits

    if parent := multiprocessing.parent_process():
        end_after(parent.join)
    os.environ.update(thread_limits(1))
    threadpool_limits(1)
    cache_compiled_code()


def process_pool(jobs: int | None = None) -> ProcessPoolExecutor:
    """Workers are spawned, because JAX does not survive a fork."""
    return ProcessPoolExecutor(
        jobs or available_cores(), multiprocessing.get_context("spawn"), _start_worker
    )


@contextmanager
def without_main_script() -> Iterator[None]:
    """Workers spawned in this block do not run the user's script again, so it needs no guard.

    Nor do they hear Ctrl-C, which their parent answers by stopping them.
    """
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        with interrupts_held():
            yield
    finally:
        sys.modules["__main__"] = script


def stop(pool: ProcessPoolExecutor) -> None:
    """End the workers now, whatever they are doing."""
    # ProcessPoolExecutor.kill_workers arrives in Python 3.14.
    for process in list((pool._processes or {}).values()):
        process.kill()
    pool.shutdown(cancel_futures=True)
