"""The paper's equations in plain NumPy, and synthetic samples, to test the fast code against."""

from types import SimpleNamespace

import numpy as np
from scipy.special import expit

from kernrisk.model import Bandwidth, Lattice, Sample

BANDWIDTHS = {2: Bandwidth(0.12), 3: Bandwidth(0.16, 2.0)}


def synthetic_sample(axes=2, n=900, seed=0, hot_spot=1.5):
    """Unevenly spread records, a covariate that trends in space, and a hot spot at (0.3, 0.7)."""
    generator = np.random.default_rng(seed)
    points = generator.beta(1.6, 1.2, (n, 3)) * [1.3, 1, 10]
    trending = 2 * (points[:, 0] - 0.7) + generator.normal(size=n)
    design = np.column_stack([np.ones(n), trending, generator.random(n) < 0.4])
    bump = np.exp(-((points[:, :2] - [0.3, 0.7]) ** 2).sum(axis=1) / (2 * 0.15**2))
    chance = expit(design @ [-1.6, 0.7, -0.5] + hot_spot * bump)
    return Sample(generator.random(n) < chance, design, points[:, :axes])


def lattice_for(axes):
    times = np.linspace(0.5, 9.5, 5) if axes == 3 else None
    return Lattice(np.linspace(0.05, 1.25, 17), np.linspace(0.05, 0.95, 13), times)


def pixel_points(lattice):
    return np.column_stack(
        [axis.ravel() for axis in np.meshgrid(*lattice.axes, indexing="ij")[::-1]]
    )


def kernel(targets, points, bandwidth):
    gaps = targets[:, None] - points
    weights = np.exp(-(gaps[..., 0] ** 2 + gaps[..., 1] ** 2) / (2 * bandwidth.space**2))
    if bandwidth.time is not None:
        weights *= np.exp(-(gaps[..., 2] ** 2) / (2 * bandwidth.time**2))
    return weights


def regress(design, weight, values):
    return np.linalg.solve((design.T * weight) @ design, design.T @ (weight * values))


def working(sample, beta, smooth):
    """w and u."""
    log_odds = sample.offsets + sample.design @ beta + smooth
    fitted = expit(log_odds)
    weight = fitted * (1 - fitted)
    response = log_odds + (sample.outcome - fitted) / weight
    return weight, response - sample.offsets - sample.design @ beta


def logistic(sample):
    beta = np.zeros(sample.design.shape[1])
    for _ in range(25):
        beta = beta + regress(sample.design, *working(sample, beta, 0))
    return beta


def fit(sample, bandwidth, iterations=60):
    """The iteration as the paper prints it, with no safeguard."""
    design, near = sample.design, kernel(sample.points, sample.points, bandwidth)
    beta, smooth = logistic(sample), np.zeros(len(sample))
    for _ in range(iterations):
        weight, residual = working(sample, beta, smooth)
        provisional = near @ (weight * residual) / (near @ weight)
        smooth = provisional - design @ regress(design, weight, provisional)
        beta = regress(design, weight, design @ beta + residual - smooth)
    weight, residual = working(sample, beta, smooth)

    def raw(targets):
        weights = kernel(targets, sample.points, bandwidth)
        return weights @ (weight * residual) / (weights @ weight)

    centre = np.average(raw(sample.points), weights=weight)
    return SimpleNamespace(
        beta=beta, smooth=smooth, weight=weight, surface=lambda at: raw(at) - centre
    )
