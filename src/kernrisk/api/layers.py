"""Running the two layers of a fit: side by side where memory allows."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from kernrisk.api.one_table import fit_one_table
from kernrisk.api.pixels import coarseness_cautions
from kernrisk.api.settings import Settings
from kernrisk.base.errors import InputError, Option
from kernrisk.base.progress import Advance, progress_bar
from kernrisk.base.workers import available_cores
from kernrisk.geo.risk import RiskLayer, risk_layer
from kernrisk.geo.states import states_under
from kernrisk.inputs.checks import diagnosis
from kernrisk.inputs.records import Records
from kernrisk.inputs.time.periods import level_at, period_levels
from kernrisk.model import Lattice
from kernrisk.model.baseline import Baseline
from kernrisk.model.engines import wants_jax
from kernrisk.results import assembly
from kernrisk.results.assembly import PaperLayer
from kernrisk.results.cautions import Cautions
from kernrisk.results.uncertainty import allow_for_design

# Larger work keeps every core busy by itself, and would only add the two peaks of memory.
_MOST_RECORDS_SIDE_BY_SIDE = 100_000


class _Tally:
    """The progress of work in another thread, for a bar that opens later. It can stop that work."""

    def __init__(self) -> None:
        self._lock, self._done = threading.Lock(), 0
        self._bar: Advance = lambda count: None
        self.cancelled = False

    def __call__(self, count: int) -> None:
        if self.cancelled:
            raise CancelledError
        with self._lock:
            self._done += count
            self._bar(count)

    def show_on(self, bar: Advance) -> None:
        with self._lock:
            self._bar = bar
            bar(self._done)


def fit_layers(
    records: Records, lattice: Lattice, settings: Settings, cautions: Cautions
) -> tuple[PaperLayer, RiskLayer]:
    tally = _Tally()
    find_risk: Callable[[], RiskLayer] = partial(
        risk_layer, records.sample, lattice, records.window,
        replicates=settings.replicates, seed=settings.seed,
        crs=records.plane.crs, times=assembly.map_dates(records, lattice),
        states=states_under(assembly.map_window(records)),
        advance=tally, draw_more=settings.draw_more,
        area_names=None if records.areas is None else records.areas.labels,
        area_shapes=None if records.areas is None else records.areas.shapes,
    )  # fmt: skip
    small = len(records.sample) <= _MOST_RECORDS_SIDE_BY_SIDE and not settings.bagging
    # SciPy looks into JAX if it is in `sys.modules`, and fails while another thread imports it.
    compiles = wants_jax(settings.engine, len(records.sample), settings.replicates)
    with ThreadPoolExecutor(1) as thread:
        try:
            if small and not compiles and available_cores() > 1:
                find_risk = thread.submit(find_risk).result
            paper = _paper_layer(records, lattice, settings, cautions)
            with progress_bar("Testing the whole map", settings.replicates, settings.bars) as bar:
                tally.show_on(bar)
                risk = find_risk()
        finally:
            tally.cancelled = True
    noisy = Baseline(records.sample, risk.baseline) if risk.facts.get("overdispersed") else None
    if noisy is not None:
        cautions.append(diagnosis.overdispersion_caution(risk.facts["dispersion"]))
    return replace(paper, **allow_for_design(records, paper.estimates, noisy)._asdict()), risk


def _paper_layer(
    records: Records, lattice: Lattice, settings: Settings, cautions: Cautions
) -> PaperLayer:
    if settings.bagging:
        from kernrisk.api.population import fit_in_bags

        paper = fit_in_bags(records, lattice, settings, cautions)
    elif records.detrended and not records.matched:
        sample, trend = records.sample, period_levels(records.sample)
        sample = replace(sample, offset=sample.offsets + level_at(trend, sample.points[:, 2]))
        paper = fit_one_table(replace(records, sample=sample), lattice, settings, cautions)
        paper = replace(paper, trend=trend)
    else:
        paper = fit_one_table(records, lattice, settings, cautions)
    if np.isnan(paper.summary.log_odds).all():
        raise InputError(
            "No pixel is near enough to a record to be mapped. Use a larger ", Option("bandwidth"),
            ", more ", Option("pixels"), " or a tighter ", Option("window"), ".",
        )  # fmt: skip
    cautions += coarseness_cautions(records, lattice, paper.bandwidth)
    cautions.tell()
    return paper
