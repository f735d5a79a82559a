"""Whether a sinusoid keeps its amplitude and phase: by season, by instrument and as points come."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.stats import chi2

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Covariance
from threesd_bayes.core.fit.least_squares import LeastSquares, chi_square, orthonormalize, project

_MOST_SEASONS, _FEWEST_POINTS = 6, 12
"""More seasons, or fewer points in one, would leave each amplitude too noisy to compare."""
_FEWEST_OF_INSTRUMENT = 5
"""Points, for an instrument to be compared: two more than its offset and its sinusoid take up."""
_FEWEST_CYCLES = 0.75
"""In a subset. With less, its amplitude and phase cannot be told from an offset."""
_STAGES = 40
"""Points on the curve of a signal's growth: enough to draw it."""


@dataclass(frozen=True, eq=False)
class Subsets:
    """A sinusoid fitted to each of S seasons or instruments, in one fit. Arrays have shape (S,)."""

    time: Array
    """The mean of each one's times."""
    amplitude: Array
    amplitude_error: Array
    phase: Array
    """In radians, from that of the whole series. A positive one comes earlier."""
    phase_error: Array
    p_value: float
    """Of the scatter between the subsets, if there is one steady sinusoid; NaN for one subset."""
    names: tuple[str, ...] = ()
    """Of the instruments."""


def season_edges(time: Array, period: float) -> list[int]:
    """Indices that cut a series at its widest gaps, leaving enough points and a cycle in each."""
    edges, size = [0, len(time)], len(time)
    fewest = max(_FEWEST_POINTS, size // (2 * _MOST_SEASONS))
    gaps = np.diff(time) / np.median(np.diff(time)).clip(1e-9)
    while len(edges) <= _MOST_SEASONS:
        options = [
            # Between like gaps, the one that halves the most points wins.
            (gaps[cut - 1] * (cut - start) * (stop - cut) / (stop - start), cut)
            for start, stop in pairwise(edges)
            for cut in range(start + fewest, stop - fewest + 1)
            if min(time[cut - 1] - time[start], time[stop - 1] - time[cut])
            >= _FEWEST_CYCLES * period
        ]
        if not options:
            break
        edges = sorted([*edges, max(options)[1]])
    return edges


def seasons(
    time: Array, series: Array, columns: Array, noise: Covariance, wave: Array, period: float
) -> Subsets:
    """Fit a series (N,) with ``columns`` (P, N), and a cosine and sine (2, N) in each season."""
    index = np.arange(len(time))
    masks = np.array([(index >= a) & (index < b) for a, b in pairwise(season_edges(time, period))])
    return _compared(time, series, columns, noise, wave, masks)


def instruments(
    time: Array,
    series: Array,
    columns: Array,
    noise: Covariance,
    wave: Array,
    period: float,
    labels: Array,
) -> Subsets | None:
    """As `seasons`, for the instruments (N,) that cover the period. None unless two of them do."""
    masks = {
        str(name): own
        for name in np.unique(labels)
        if (own := labels == name).sum() >= _FEWEST_OF_INSTRUMENT
        and np.ptp(time[own]) >= _FEWEST_CYCLES * period
    }
    if len(masks) < 2:
        return None
    compared = np.array(list(masks.values()))
    covered = compared.any(axis=0)
    columns = np.concatenate([columns, wave * ~covered])  # so that the other points have no say
    found = _compared(time, series, columns, noise, wave * covered, compared)
    return replace(found, names=tuple(masks))


def _compared(
    time: Array, series: Array, columns: Array, noise: Covariance, wave: Array, masks: Array
) -> Subsets:
    """One sinusoid for each of the ``masks`` (S, N), against one for all: a chi-square test."""
    own = (masks[:, None] * wave).reshape(-1, len(time))
    whole, split = (LeastSquares(noise, np.concatenate([columns, x])[None]) for x in (wave, own))
    one, each = whole(series[None, None]), split(series[None, None])
    pairs = each.coefficients[0, 0, len(columns) :].reshape(-1, 2) @ [1, 1j]
    spread = split.inverse_r[0, :, len(columns) :].reshape(-1, len(masks), 2) @ [1, 1j]
    relative = spread / np.where(pairs == 0, np.nan, pairs)
    freedom = np.diff([solver.basis[0].any(axis=1).sum() for solver in (whole, split)])[0]
    drop = (chi_square(one.innovations) - chi_square(each.innovations))[0]
    return Subsets(
        masks @ time / masks.sum(axis=1),
        np.abs(pairs),
        np.abs(pairs) * np.linalg.norm(relative.real, axis=0),
        np.angle(pairs * np.conj(one.coefficients[0, 0, -2:] @ [1, 1j])),
        np.linalg.norm(relative.imag, axis=0),
        float(chi2.sf(drop, freedom)) if freedom else np.nan,
    )


def growth(series: Array, columns: Array, noise: Covariance, wave: Array) -> tuple[Array, Array]:
    """Numbers of first points, and half the drop in their chi-square from the sinusoid.

    For a steady signal it climbs with the number of points (Mortier & Collier Cameron 2017).
    """
    first = min(len(columns) + 4, len(series))
    counts = np.unique(np.linspace(first, len(series), _STAGES).astype(int))
    # A triangular whitening of the first points does not depend on the later ones.
    rows, gains = noise.whiten(np.concatenate([columns, wave, series[None]])[None]), []
    for count in counts:
        basis = orthonormalize(rows[:, :-1, :count].copy())[0]
        gains.append((project(basis[:, -2:], rows[:, -1:, :count])[0] ** 2).sum() / 2)
    return counts, np.array(gains)
