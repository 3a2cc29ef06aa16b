"""The paper's model on one table: its bandwidth, its fit and its refits."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from kernrisk import model
from kernrisk.api.settings import Settings
from kernrisk.base.errors import InputError, Option
from kernrisk.base.progress import progress_bar
from kernrisk.geo.surfaces import criterion_table
from kernrisk.inputs.checks import diagnosis
from kernrisk.inputs.records import Records
from kernrisk.model import robust
from kernrisk.model.bandwidth import select_bandwidth
from kernrisk.model.engines import engine_caution
from kernrisk.model.matched import fit_conditional, given_sets
from kernrisk.model.montecarlo import analyse
from kernrisk.model.pooling import summarise
from kernrisk.results.assembly import PaperLayer
from kernrisk.results.cautions import Cautions
from kernrisk.results.fit import BandwidthChoice
from kernrisk.results.smooth import GridSmooth


def smoothed_sample(records: Records) -> model.Sample:
    """What the kernel model is fitted to. Matched sets have their covariates as an offset."""
    return given_sets(records.sample) if records.matched else records.sample


def fixed_bandwidth(records: Records, settings: Settings) -> model.Bandwidth | None:
    """The bandwidth, if the user has left nothing to choose."""
    space, time = settings.search
    if not isinstance(space, float):
        return None
    if isinstance(time, float):
        return model.Bandwidth(space, time)
    return model.Bandwidth(space) if records.sample.points.shape[1] == 2 else None


def choose_bandwidth(
    sample: model.Sample, records: Records, settings: Settings, cautions: Cautions
) -> BandwidthChoice:
    space, time = settings.search
    if settings.leave_out == "record":
        # The several dates given to an undated row of counts are not ties of the user's.
        rows = records.shown
        trials = None if sample.trials is None or len(rows) < len(sample) else sample.trials[rows]
        cautions += diagnosis.tie_caution(sample.points[rows], trials)
    try:
        with progress_bar("Choosing the bandwidth", 100, settings.bars) as advance:
            selection = select_bandwidth(
                sample, space=space, time=time, leave_out=settings.leave_out,
                exact=settings.exact, advance=advance,
            )  # fmt: skip
            advance(100)
    except ValueError as error:
        raise InputError(
            f"No bandwidth could be chosen ({error}). Nearly all records may share a place or a "
            "time. Set ", Option("bandwidth"), ", and with times ", Option("time_bandwidth"), ".",
        ) from error  # fmt: skip
    if selection.at_limit:
        # On a few areas a flat surface is the usual finding, and a harmless one.
        if sample.trials is None:
            cautions += diagnosis.limit_cautions(selection, records.units)
    elif selection.caution:
        cautions.append(selection.caution)
    best, criterion = selection.bandwidth, criterion_table(selection)
    return BandwidthChoice(best.space, best.time, criterion, selection.at_limit, records.units)


def fit_one_table(
    records: Records, lattice: model.Lattice, settings: Settings, cautions: Cautions
) -> PaperLayer:
    sample = smoothed_sample(records)
    bandwidth, choice = fixed_bandwidth(records, settings), None
    if bandwidth is None:
        choice = choose_bandwidth(sample, records, settings, cautions)
        bandwidth = model.Bandwidth(choice.bandwidth, choice.time_bandwidth)
        cautions.tell()
    with progress_bar("Refitting the paper's model", settings.replicates, settings.bars) as advance:
        analysis = analyse(
            sample, bandwidth, lattice,
            replicates=settings.replicates, seed=settings.seed, null=settings.null,
            method=settings.method, exact=settings.exact, whole_map=False, advance=advance,
            on_fit=lambda fit: _check_fit(fit, bandwidth),
            engine="numpy" if settings.engine == "numpy" else "auto",
            prefer_jax=settings.engine == "jax",
        )  # fmt: skip
    caution = engine_caution(settings.engine, analysis.engine, settings.replicates)
    # Without replicates, the user has already been told that the engine is idle.
    if caution and settings.replicates:
        cautions.append(caution)
    if analysis.nonconverged:
        cautions.append(
            f"{analysis.nonconverged} of {settings.replicates} Monte Carlo refits did not "
            "converge, and were left out. A larger bandwidth, or merging rare levels, usually "
            "cures this."
        )
    fit, summary = analysis.fit, summarise(analysis)
    smooth, slopes = _for_new_records(sample, fit, bandwidth)
    return PaperLayer(
        summary=summary,
        estimates=_estimates(records, fit),
        columns={
            "smooth": fit.smooth,
            "fitted": fit.fitted,
            "residual_log_odds": fit.residual_log_odds,
            "exceedance": analysis.record_exceedance,
        },
        smooth=smooth,
        slopes=slopes,
        bandwidth=bandwidth,
        criterion=None if choice is None else choice.criterion,
        at_limit=None if choice is None else bool(choice.at_limit),
        iterations=fit.iterations,
        engine=analysis.engine,
    )


def _check_fit(fit: model.KernelFit, bandwidth: model.Bandwidth) -> None:
    if fit.converged and np.isfinite(fit.covariance).all():
        return
    given: list[object] = [Option("bandwidth", _rounded(bandwidth.space))]
    if bandwidth.time is not None:
        given += [" and ", Option("time_bandwidth", _rounded(bandwidth.time))]
    raise InputError(
        "The fit did not converge with ", *given, ". The kernel is probably too small: some "
        "neighbourhoods hold only cases or only controls. Try twice the bandwidth.",
    )  # fmt: skip


def _rounded(value: float) -> float:
    rounded = float(f"{value:.4g}")
    return int(rounded) if rounded.is_integer() else rounded


def _estimates(records: Records, fit: model.KernelFit) -> model.Estimates | robust.RobustEstimates:
    sample, clusters = records.sample, records.clusters
    if not records.matched:
        if clusters is None:
            return model.Estimates(fit.coefficients, fit.covariance)
        return robust.cluster_robust(sample, fit, clusters)
    conditional = fit_conditional(sample)
    if clusters is None or not len(conditional.coefficients):
        return model.Estimates(conditional.coefficients, conditional.covariance)
    return robust.cluster_robust_matched(sample, conditional, clusters)


def _for_new_records(
    sample: model.Sample, fit: model.KernelFit, bandwidth: model.Bandwidth
) -> tuple[GridSmooth, np.ndarray]:
    """The raw surface g̃, and the b for which the log-odds are Xb + g̃.

    By eq:M1_orthog the smooth is g̃ less its projection on X, so b is β less that projection.
    """
    weight = sample.sizes * fit.fitted * expit(-fit.log_odds)
    weighted = weight * fit.smooth + sample.outcome - sample.sizes * fit.fitted
    smooth = GridSmooth.gather(sample.points, bandwidth, weighted, weight)
    # The centred surface differs from g̃ by a constant, which the weightiest records give best.
    some = np.argsort(weight)[-16:]
    centre = np.nanmedian(smooth.at(sample.points[some]) - fit.residual_log_odds[some])
    root = np.sqrt(weight)
    design = sample.design * root[:, None]
    scale = np.linalg.norm(design, axis=0)
    projected = (fit.residual_log_odds + centre - fit.smooth) * root
    return smooth, fit.coefficients - np.linalg.lstsq(design / scale, projected)[0] / scale
