"""What makes a command quick as a whole process, where importing takes longer than fitting."""

import signal
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kernrisk.base.interrupts import interrupts_held
from kernrisk.base.workers import (
    available_cores,
    collect_garbage_seldom,
    process_pool,
    stop,
    without_main_script,
)

if TYPE_CHECKING:
    from kernrisk.results.saving import Painter

# Two threads share the interpreter between short array operations, and must not wait long for it.
_SWITCH_SECONDS = 0.0005
_FOR_ANY_FIGURE = ("geopandas", "matplotlib.figure", "matplotlib.backends.backend_agg")
_FOR_A_FIT = ("kernrisk.results.prediction", "kernrisk.geo.georeference", "kernrisk.plot.figure")
FOR_A_SCAN = ("kernrisk.results.scan_result", "kernrisk.plot.figure")


def spare_this_process(needs_dask: bool = False) -> None:
    """Collect garbage seldom, and hide dask, which xarray imports merely because it is there.

    A program that has loaded NumPy before it calls the command is not ours to change.
    """
    if "numpy" in sys.modules:
        return
    collect_garbage_seldom()
    sys.setswitchinterval(_SWITCH_SECONDS)
    if not needs_dask:
        sys.modules.update(dask=None)  # type: ignore[call-overload]


def _prepare_to_draw(modules: Sequence[str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    spare_this_process()
    for module in (*modules, *_FOR_ANY_FIGURE):
        import_module(module)


def _draw(result: Any) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        return result.save_figure(Path(folder, "map.png")).read_bytes()


@contextmanager
def second_process(modules: Sequence[str] = _FOR_A_FIT) -> Iterator["Painter | None"]:
    """A process that loads matplotlib during the fit, and draws while the files are written."""
    if available_cores() < 2:
        yield None
        return
    with interrupts_held():
        pool = process_pool(1)

    def painter(result: Any) -> Callable[[Path], object]:
        def write(path: Path) -> object:
            try:
                return path.write_bytes(drawing.result())
            except BrokenExecutor:
                return result.save_figure(path)

        try:
            drawing = pool.submit(_draw, replace(result, records=result.records[:0]))
        except BrokenExecutor:
            return result.save_figure
        return write

    try:
        with without_main_script(), interrupts_held():
            pool.submit(_prepare_to_draw, modules)
        yield painter
    finally:
        stop(pool)
