"""Fitting problems written with arrays alone, and their dense likelihoods."""

import numpy as np

from threesd_bayes.core.covariance.base import Dense, Diagonal, Semiseparable
from threesd_bayes.core.covariance.stationary import Stationary
from threesd_bayes.core.fit.problem import Problem

SIZE = 60
RNG = np.random.default_rng(0)
TIME = np.sort(RNG.uniform(0, 120, SIZE))
ERRORS = RNG.uniform(0.5, 1.5, SIZE)
LAG = np.abs(TIME[:, None] - TIME)
COLUMNS = np.linalg.qr(np.vander(TIME - 60, 4))[0].T
# Logarithms of a jitter, an amplitude, a timescale and a period; then a period of the mean.
CENTRE, WIDTH = np.log([1.0, 2.0, 15.0, 11.0, 6.0]), np.array([0.7, 0.7, 0.7, 0.05, 0.01])


def matrix(point, kind="semiseparable"):
    jitter, sigma, timescale, period = np.exp(point[:4])
    process = sigma**2 * np.exp(-LAG / timescale) * (0.5 + np.cos(2 * np.pi * LAG / period))
    return np.diag(ERRORS**2 + jitter**2) + (kind != "diagonal") * process


def covariance(points, kind):
    jitter, sigma, timescale, period = np.exp(points[:, :4].T)
    white, zero = ERRORS**2 + jitter[:, None] ** 2, 0 * jitter
    if kind == "diagonal":
        return Diagonal(white)
    if kind == "dense":
        return Dense.of(np.array([matrix(point) for point in points]))
    red = [sigma**2 / 2, zero, 1 / timescale, zero]
    rotation = [sigma**2, zero, 1 / timescale, (2 * np.pi / period) ** 2]
    terms = np.array([red, rotation]).transpose(2, 0, 1)
    if kind == "stationary":
        return Stationary(TIME, white, np.pad(terms, ((0, 0), (0, 0), (0, 4))))
    return Semiseparable.of(TIME, white, terms)


def sinusoid(period):
    phase = 2 * np.pi * TIME / np.reshape(period, (-1, 1))
    return np.stack([np.cos(phase), np.sin(phase)], axis=1)


def log_prior(points):
    return -(((points - CENTRE) / WIDTH) ** 2).sum(axis=1) / 2


def problem(kind="semiseparable", restricted=True, periodic=False, **changes):
    def varying(points):
        return np.zeros((len(points), SIZE)), sinusoid(np.exp(points[:, 4]))

    def varying_mean(points, coefficients, entry):
        return (coefficients[:, None] @ varying(points)[1])[:, 0]

    half = np.random.default_rng(1).standard_normal((128, 5))
    fields = {
        "draws": CENTRE + WIDTH * np.concatenate([half, -half]),
        "mean_index": np.arange(4, 4 + periodic),
        "noise_index": np.arange(1 if kind == "diagonal" else 4),
        "offset": np.full(SIZE, 3.0),
        "columns": COLUMNS,
        "varying": varying if periodic else None,
        "varying_mean": varying_mean if periodic else None,
        "covariance": lambda points: covariance(points, kind),
        "log_prior": log_prior,
        "restricted": restricted,
    }
    return Problem(**fields | changes)


def simulate(count, kind="semiseparable", periodic=False, seed=2):
    rng = np.random.default_rng(seed)
    points = CENTRE + WIDTH * rng.standard_normal((count, 5))
    noise = covariance(points, kind).color(rng.standard_normal((count, 1, SIZE)))
    return 3 + 40 * COLUMNS[1] + noise + 4 * periodic * sinusoid(np.exp(points[:, 4]))[:, :1]


def dense_loss(point, series, kind, restricted, periodic=False, extra=np.empty((0, SIZE))):  # noqa: B008
    """Integrated terms are a very wide Gaussian prior in the covariance; the rest are fitted."""
    columns = np.vstack([COLUMNS, sinusoid(np.exp(point[4]))[0]]) if periodic else COLUMNS
    full, wide, constant = matrix(point, kind), 1e8, 0.0
    if restricted:
        basis = np.linalg.qr(columns.T)[0]
        full, constant = full + wide * basis @ basis.T, len(columns) * np.log(wide)
    root = np.linalg.cholesky(full)
    fitted = np.linalg.solve(root, (extra if restricted else np.vstack([columns, extra])).T)
    white = np.linalg.solve(root, series - 3)
    white = white - fitted @ np.linalg.lstsq(fitted, white)[0]
    volume = 2 * np.log(np.diag(root)).sum() - constant
    return (white @ white + volume) / 2 - log_prior(point[None])[0]
