"""The paper's model on a population: fitted to bags of sampled controls, and pooled."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from kernrisk import bags, model
from kernrisk.api.settings import Settings
from kernrisk.base.progress import progress_bar
from kernrisk.inputs.records import Records
from kernrisk.results.assembly import PaperLayer
from kernrisk.results.cautions import Cautions
from kernrisk.results.smooth import PixelSmooth


def fit_in_bags(
    records: Records, lattice: model.Lattice, settings: Settings, cautions: Cautions
) -> PaperLayer:
    population, bagging, (space, time) = records.sample, settings.bagging, settings.search
    assert bagging is not None and bagging.controls_per_case is not None
    with progress_bar("Fitting bags", bagging.bags, settings.bars) as advance:
        pooled = bags.run_bags(
            population, lattice, **vars(bagging), space=space, time=time,
            leave_out=settings.leave_out, method=settings.method, exact=settings.exact,
            replicates=settings.replicates, null=settings.null, seed=settings.seed,
            clusters=records.clusters, stratum_names=records.stratum_names, advance=advance,
            engine=settings.engine if settings.replicates else "auto",
        )  # fmt: skip
    cautions += pooled.cautions
    summary = pooled.summary

    # Most records are in no bag, so all take their values from the pooled maps.
    smooth = PixelSmooth.of(summary.log_odds, lattice)
    residual, exceedance = smooth.at(population.points), np.full(len(population), np.nan)
    if summary.exceedance is not None:
        exceedance = PixelSmooth.of(summary.exceedance, lattice).at(population.points)
    # The paper's own equation for the slopes, Xᵀ(y − p) = 0 given the surface, on everybody.
    offset = population.offsets + np.nan_to_num(residual)
    slopes = model.fit_logistic(replace(population, offset=offset)).coefficients
    linear = population.design @ slopes + residual
    return PaperLayer(
        summary=summary,
        estimates=pooled.robust or summary.coefficients,
        columns={
            "smooth": linear - population.design @ summary.coefficients.estimate,
            "fitted": expit(population.offsets + linear),
            "residual_log_odds": residual,
            "exceedance": exceedance,
        },
        smooth=smooth,
        slopes=slopes,
        bandwidth=pooled.bandwidth,
        criterion=pooled.criterion,
        at_limit=None if pooled.criterion is None else bool(pooled.table["at_limit"].any()),
        iterations=int(pooled.table["iterations"].max()),
        engine=pooled.engine,
    )
