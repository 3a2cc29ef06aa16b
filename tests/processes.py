"""Starting Python processes in tests, and seeing what outlives them."""

import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil


def wait_until(condition):
    give_up = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.02)


@contextmanager
def started(*arguments, **options):
    with subprocess.Popen([sys.executable, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def _is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


def assert_children_end(process, sign):
    """Send a signal to the process alone, and wait for all that it started to end too."""
    children = psutil.Process(process.pid).children(recursive=True)
    assert len(children) >= 2
    process.send_signal(sign)
    try:
        wait_until(lambda: not any(map(_is_alive, children)))
    finally:
        for child in filter(_is_alive, children):
            child.kill()
