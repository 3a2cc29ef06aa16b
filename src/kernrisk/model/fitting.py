"""One fit of the kernel model at a fixed bandwidth, from NumPy arrays and back."""

from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.special import expit

from kernrisk.model import irls
from kernrisk.model.backfit import backfit_step
from kernrisk.model.logistic import conditional_covariance, fit_logistic, whitening
from kernrisk.model.sample import Bandwidth, Sample
from kernrisk.model.smoothers import Smoother, plan_smoother, precision

Method = Literal["orthogonal", "unrestricted"]
_STEPS: dict[str, irls.Step] = {"orthogonal": irls.orthogonal_step, "unrestricted": backfit_step}

# The largest last change in any record's log-odds. Even the loosest leaves an error near 2e-6
# rms, a hundredth of the grid's own, and saves a refit two iterations in ten.
_TOLERANCE: dict[type, float] = {np.float32: 1e-4, np.float64: 1e-9}
_REFIT_SLACK = 10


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


class Fits(NamedTuple):
    """A block of finished fits on the device, with what is needed to map them."""

    solution: irls.Solution
    working: irls.Working
    centre: Array
    residual_log_odds: Array


@partial(jax.jit, static_argnums=0)
def _fit_block(
    step: irls.Step,
    smoother: Smoother,
    covariates: irls.Covariates,
    outcome: Array,
    start: Array,
    tolerance: Array,
) -> Fits:
    """Fit, then eq:M1_raw_map and eq:M1_mapped_surface at the records."""
    solution = irls.solve(step, smoother, covariates, outcome, start, tolerance)
    working = irls.working_quantities(outcome, solution.state)
    raw = irls.nadaraya_watson(smoother.at_records(working.stacked()))
    centre = irls.fisher_mean(raw, working.weight)
    return Fits(solution, working, centre, raw - centre)


class Problem:
    """All that the observed fit and its refits share: covariates, smoother and start."""

    def __init__(self, sample: Sample, bandwidth: Bandwidth, method: Method, exact: bool) -> None:
        if method not in _STEPS:
            raise ValueError(f"method must be one of {', '.join(_STEPS)}, not {method!r}")
        self.sample, self.bandwidth, self._step = sample, bandwidth, _STEPS[method]
        self.null = fit_logistic(sample)
        scaled = bandwidth.scale(sample.points)
        # Shifted while still in float64, so that a distant origin costs no precision.
        self.origin = scaled.min(axis=0)
        self.smoother, self.order, self.dtype = plan_smoother(scaled - self.origin, exact=exact)
        self._basis = whitening(sample.design)
        self._covariates = irls.Covariates(
            self.to_device((sample.design @ self._basis)[self.order]),
            self.to_device(sample.offsets[self.order]),
        )
        self._start = self.to_device(np.linalg.solve(self._basis, self.null.coefficients))

    def to_device(self, values: np.ndarray) -> Array:
        with precision(self.dtype):
            return jax.device_put(np.asarray(values, self.dtype))

    def in_sample_order(self, values: Array | np.ndarray) -> np.ndarray:
        restored = np.empty(values.shape)
        restored[self.order] = values
        return restored

    def fit_block(self, outcomes: np.ndarray, *, refit: bool = False) -> Fits:
        """Fit each column of `outcomes` (records × fits) in full."""
        with precision(self.dtype):
            labels = outcomes.astype(bool, copy=False)[self.order]
            tolerance = _TOLERANCE[self.dtype] * (_REFIT_SLACK if refit else 1)
            return _fit_block(
                self._step, self.smoother, self._covariates, labels, self._start, tolerance
            )

    def first_fit(self, fits: Fits) -> KernelFit:
        state, converged, iterations = jax.device_get(fits.solution)
        log_odds = self.in_sample_order(state.log_odds[:, 0])
        return KernelFit(
            coefficients=self._basis @ state.beta[:, 0],
            covariance=conditional_covariance(self.sample.design, log_odds),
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
