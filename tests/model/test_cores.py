"""Threads are limited while kernrisk works, and only then."""

import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from kernrisk.base.workers import process_pool
from kernrisk.model.cores import thread_pool

XLA_THREADS = """
import pathlib, jax
jax.numpy.ones(3).block_until_ready()
names = [path.read_text() for path in pathlib.Path("/proc/self/task").glob("*/comm")]
assert sum("XLAEigen" in name for name in names) == 1, names
"""


def blas_threads():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def test_overlapping_work_gives_the_callers_blas_its_threads_back():
    with threadpool_limits(2, user_api="blas"):
        first, second = thread_pool(1), thread_pool(1)
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == {2}


@pytest.mark.skipif(sys.platform != "linux", reason="reads the threads' names from /proc")
def test_a_worker_holds_jax_to_one_core(monkeypatch):
    for name in ("NPROC", "KERNRISK_THREADS"):
        monkeypatch.delenv(name, raising=False)
    with process_pool(1) as pool:
        pool.submit(exec, XLA_THREADS, {}).result()
