"""One fit of the kernel model at a fixed bandwidth, from NumPy arrays and back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from scipy.special import expit

from kernrisk.model import irls
from kernrisk.model.backfit import backfit_step
from kernrisk.model.dense import DenseSmoother
from kernrisk.model.design import Design
from kernrisk.model.engines import wants_jax
from kernrisk.model.irls import Fits
from kernrisk.model.logistic import conditional_covariance, fit_logistic
from kernrisk.model.sample import Bandwidth, Sample
from kernrisk.model.smoothers import SHORT_REACH, Smoother, plan_smoother

Method = Literal["orthogonal", "unrestricted"]
_STEPS: dict[str, irls.Step] = {"orthogonal": irls.orthogonal_step, "unrestricted": backfit_step}

# The largest last change in any record's log-odds. Even the loosest leaves an error near 2e-6
# rms, a hundredth of the grid's own, and saves a refit two iterations in ten.
_TOLERANCE: dict[type, float] = {np.float32: 1e-4, np.float64: 1e-9}
_REFIT_SLACK = 10
REFIT_TOLERANCE = _TOLERANCE[np.float32] * _REFIT_SLACK


@dataclass(frozen=True, eq=False)
class KernelFit:
    """A fitted model. Arrays of one value a record are in the sample's order."""

    coefficients: np.ndarray
    covariance: np.ndarray
    smooth: np.ndarray
    log_odds: np.ndarray
    residual_log_odds: np.ndarray
    converged: bool
    iterations: int

    @property
    def fitted(self) -> np.ndarray:
        return expit(self.log_odds)


def covariates_of(
    sample: Sample, coefficients: np.ndarray, dtype: type
) -> tuple[irls.Covariates, np.ndarray]:
    """What the iteration holds fixed, and `coefficients` in the basis of its design."""
    design = Design(sample.design, dtype)
    trials: np.ndarray | None = (
        None if sample.trials is None else sample.trials[:, None].astype(dtype)
    )
    start: np.ndarray = np.linalg.solve(design.basis, coefficients).astype(dtype)
    return irls.Covariates(design, sample.offsets.astype(dtype), trials), start


class Problem:
    """All that the observed fit and its refits share: covariates, smoother and start."""

    def __init__(self, sample: Sample, bandwidth: Bandwidth, method: Method, exact: bool) -> None:
        if method not in _STEPS:
            raise ValueError(f"method must be one of {', '.join(_STEPS)}, not {method!r}")
        self.sample, self.bandwidth, self.step = sample, bandwidth, _STEPS[method]
        self.null = fit_logistic(sample)
        scaled = bandwidth.scale(sample.points)
        # Shifted while still in float64, so that a distant origin costs no precision.
        self.origin = scaled.min(axis=0)
        self.smoother, self.order, self.dtype = plan_smoother(scaled - self.origin, exact=exact)
        self.points, self._exact = (scaled - self.origin)[self.order], exact
        self.covariates, self.start = self._covariates_in(self.dtype)

    def _covariates_in(self, dtype: type) -> tuple[irls.Covariates, np.ndarray]:
        return covariates_of(self.sample.take(self.order), self.null.coefficients, dtype)

    def in_sample_order(self, values: np.ndarray) -> np.ndarray:
        restored = np.empty(values.shape)
        restored[self.order] = values
        return restored

    def _fit(
        self,
        smoother: Smoother,
        covariates: irls.Covariates,
        start: np.ndarray,
        tolerance: float,
        outcomes: np.ndarray,
        **options: int,
    ) -> Fits:
        outcomes = outcomes[self.order].astype(start.dtype, order="C")
        # A fit that breaks down is reported as not converged.
        with np.errstate(all="ignore"):
            solution = irls.solve(
                self.step, smoother, covariates, outcomes, start, tolerance, **options
            )
            return irls.centred(smoother, covariates, outcomes, solution)

    def fit_block(self, outcomes: np.ndarray, *, refit: bool = False) -> Fits:
        """Fit each column of `outcomes` (records × fits) in full."""
        tolerance = _TOLERANCE[self.dtype] * (_REFIT_SLACK if refit else 1)
        return self._fit(self.smoother, self.covariates, self.start, tolerance, outcomes)

    def refitter(self, replicates: int) -> tuple[Callable[[np.ndarray], Fits], Smoother]:
        """NumPy's way to fit so many outcomes block by block, and the smoother to map them.

        A refit is only ranked against the observed fit, so unless `exact` it is made in float32.
        A kernel too narrow for the grid leaves many records nearly alone, and needs momentum.
        """
        if self.dtype is np.float32 or self._exact or not replicates:
            return partial(self.fit_block, refit=True), self.smoother
        smoother = DenseSmoother(self.points, SHORT_REACH, np.float32)
        single, early = self._covariates_in(np.float32), irls.UNDAMPED_ITERATIONS
        return partial(self._fit, smoother, *single, REFIT_TOLERANCE, coast_after=early), smoother

    @property
    def on_grid(self) -> bool:
        return self.smoother.nodes > 0

    def repays_compiling(self, replicates: int) -> bool:
        return self.on_grid and wants_jax("auto", len(self.sample), replicates)

    def first_fit(self, fits: Fits) -> KernelFit:
        state, converged, iterations = fits.solution
        log_odds = self.in_sample_order(state.log_odds[:, 0])
        return KernelFit(
            coefficients=self.covariates.design.basis @ state.beta[:, 0],
            covariance=conditional_covariance(self.sample.design, log_odds, self.sample.trials),
            smooth=self.in_sample_order(state.smooth[:, 0]),
            log_odds=log_odds,
            residual_log_odds=self.in_sample_order(fits.residual_log_odds)[:, 0],
            converged=bool(converged[0]),
            iterations=int(iterations[0]),
        )


def fit_kernel(
    sample: Sample, bandwidth: Bandwidth, *, method: Method = "orthogonal", exact: bool = False
) -> KernelFit:
    """Fit logit p = Xβ + g. `exact` uses the dense float64 smoother instead of the grid."""
    problem = Problem(sample, bandwidth, method, exact)
    return problem.first_fit(problem.fit_block(sample.outcome[:, None]))
