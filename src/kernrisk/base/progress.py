"""The one progress bar."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

Advance = Callable[[int], None]

_QUIET_SECONDS = 2.0
_REDRAW_SECONDS = 0.5
_LOG_SECONDS = 15.0
_LAYOUT = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed} so far, {remaining} left]"


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _new_bar(description: str, total: int) -> Any:
    in_jupyter = "ipykernel" in sys.modules
    if in_jupyter and find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm

    # tqdm's own lock is a semaphore of the system's, which a killed worker would leave behind.
    own = type("Bar", (tqdm,), {"_lock": threading.RLock(), "monitor_interval": 0})
    # A log file keeps every redraw, so it gets few.
    watched = in_jupyter or sys.stderr.isatty()
    bar = own(
        desc=description,
        total=total,
        delay=_QUIET_SECONDS,
        mininterval=0,
        miniters=0,
        smoothing=0,
        bar_format=_LAYOUT,
    )
    return bar, _REDRAW_SECONDS if watched else _LOG_SECONDS


@contextmanager
def progress_bar(description: str, total: int, show: bool = True) -> Iterator[Advance]:
    """Yield `advance(count)`, which any thread may call as work is finished.

    The bar gives the time left, on standard error. Quick work never shows one.
    """
    if not (show and total):
        yield lambda count: None
        return
    bar, interval = _new_bar(description, total)
    counts: list[int] = []
    finished = threading.Event()

    def redraw() -> None:
        # On a clock, so that the bar also appears and ticks during one long step.
        pause = _QUIET_SECONDS
        while not finished.wait(pause):
            bar.update(min(total, sum(counts)) - bar.n)
            pause = interval

    clock = threading.Thread(target=redraw, daemon=True)
    clock.start()
    try:
        yield counts.append
    finally:
        finished.set()
        clock.join()
        bar.n = min(total, sum(counts))
        bar.close()
