"""Slow, readable periodograms: one least-squares fit per frequency, with dense matrices.

They define what the batched engine must compute, and the tests hold it to them.
"""

import numpy as np

from threesd_bayes.core.arrays import Array


def _sinusoid(time: Array, frequency: float) -> Array:
    phase = 2 * np.pi * frequency * (time - time.mean())
    return np.column_stack([np.cos(phase), np.sin(phase)])


def _projector(columns: Array) -> Array:
    return columns @ np.linalg.pinv(columns, rcond=1e-7)


def whitened(time: Array, rv: Array, covariance: Array, columns: Array, frequency: Array) -> Array:
    """Half the drop in chi-square when a sinusoid joins the nuisance ``columns`` (N, P)."""
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))

    def chi_square(design: Array) -> float:
        series = whiten @ (rv - columns @ np.linalg.lstsq(columns, rv)[0])
        residuals = series - _projector(whiten @ design) @ series
        return float(residuals @ residuals)

    with_planet = [chi_square(np.hstack([columns, _sinusoid(time, f)])) for f in frequency]
    return (chi_square(columns) - np.array(with_planet)) / 2


def lomb_scargle(
    time: Array, rv: Array, covariance: Array, columns: Array, frequency: Array
) -> tuple[Array, Array]:
    """The power of the residuals, and the mean power of the noise (Sulis et al. 2022, Eq. 5)."""
    weighted = np.linalg.solve(covariance, columns).T
    residuals = rv - columns @ np.linalg.solve(weighted @ columns, weighted @ rv)
    power, expected = [], []
    for f in frequency:
        projector = _projector(_sinusoid(time, f))
        power.append(residuals @ projector @ residuals / 2)
        expected.append(np.sum(projector * covariance) / np.trace(projector))
    return np.array(power), np.array(expected)
