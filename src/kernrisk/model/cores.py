"""Work shared among threads. NumPy, SciPy and JAX all let go of the interpreter's lock."""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from kernrisk.base.workers import available_cores

_libraries = cache(ThreadpoolController)


def default_threads() -> int:
    return max(1, int(os.environ.get("KERNRISK_THREADS") or min(8, available_cores())))


class _SerialBlas:
    """BLAS has one limit for the process. The first to enter sets it, and the last restores it."""

    def __init__(self) -> None:
        self._lock, self._inside, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.close()


serial_blas = _SerialBlas()


@contextmanager
def thread_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Threads whose matrix products take one core each. An error drops the work not yet begun."""
    with serial_blas:
        pool = ThreadPoolExecutor(threads)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
