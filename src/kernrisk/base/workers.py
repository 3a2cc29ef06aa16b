"""Local worker processes, each held to one core."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

from kernrisk.base.resources import cache_folder

_THREAD_VARIABLES = ("KERNRISK_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def cache_compiled_code() -> None:
    """Let later processes reuse what JAX compiles. Call it before JAX is imported.

    Only processes that kernrisk starts do this; the library leaves a user's JAX alone.
    """
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache_folder() / "jax"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")


def thread_limits(threads: int) -> dict[str, str]:
    """Environment variables that hold a new process to `threads` threads."""
    return dict.fromkeys(_THREAD_VARIABLES, str(threads))


def _start_worker() -> None:
    from threadpoolctl import threadpool_limits

    os.environ.update(thread_limits(1))
    threadpool_limits(1)
    cache_compiled_code()


def process_pool(jobs: int | None = None) -> ProcessPoolExecutor:
    """Workers are spawned, because JAX does not survive a fork."""
    return ProcessPoolExecutor(
        jobs or available_cores(), multiprocessing.get_context("spawn"), _start_worker
    )
