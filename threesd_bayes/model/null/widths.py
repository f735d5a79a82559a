"""Which linear terms have priors so wide that projecting them out equals using them.

Arrays hold a few draws of the other parameters on their first axis.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Covariance
from threesd_bayes.core.covariance.lowrank import plus_columns
from threesd_bayes.data import RVData

WIDE = 100.0
"""The prior's variance over that which the data leave, above which projection errs by under 1%."""
FAIRLY_WIDE = 10.0
"""The ratio of variances that suffices for offsets, which take little of any sinusoid, and for
terms that are not Gaussian or that turn with a period, which the covariance holds only roughly.
"""

_FREE_SCALE = 3.0
"""A term whose size varies by this factor over prior draws has a scale among its parameters."""
_NEGLIGIBLE = 1e-6
"""The share of a column's norm that counts as nothing: far above rounding, far below any signal."""
_RANK_TOLERANCE = 1e-10
"""Singular values of unit columns below this are rounding error."""
_PROJECTED_RANK_TOLERANCE = 1e-9
"""Singular values below this are rounding error once the columns are whitened and projected."""
_SPARE_POINTS = 3
"""Points that projection must leave, for a sinusoid's two amplitudes and the noise."""
_TINY = 1e-150
"""Added to a norm before dividing by it. Its square does not underflow."""


def _residuals(columns: Array, series: Array) -> Array:
    """The least-squares residuals of series (R, M, N) on columns (R, P, N)."""
    norm = np.linalg.norm(columns, axis=2, keepdims=True)
    _, singular, basis = np.linalg.svd(columns / np.where(norm > 0, norm, 1), full_matrices=False)
    basis = basis * (singular > _RANK_TOLERANCE)[..., None]
    return series - series @ basis.swapaxes(1, 2) @ basis


def _trends(data: RVData) -> Array:
    """(1, P, N): an offset for each instrument, a cubic in time, and the indicators."""
    time = np.interp(data.time, data.time[[0, -1]], [-1, 1])
    offsets = [data.instrument == name for name in data.instruments]
    known = [x - x.mean() for x in data.indicators.values() if np.isfinite(x).all()]
    return np.array([[*offsets, time, time**2, time**3, *known]], dtype=float)


def _within(span: Array, columns: Array) -> bool:
    return bool(np.linalg.norm(_residuals(span, columns)) <= _NEGLIGIBLE * np.linalg.norm(columns))


def is_trend(data: RVData, columns: Array) -> bool:
    """Whether columns (R, P, N) are only offsets, a slow trend and slopes on indicators."""
    return _within(_trends(data), columns)


def least_width(data: RVData, columns: Array, gaussian: bool) -> float:
    """How wide the prior of a term with these columns (R, P, N) must be for projection."""
    offsets = _within(_trends(data)[:, : len(data.instruments)], columns)
    return FAIRLY_WIDE if offsets or not gaussian or np.ptp(columns, axis=0).any() else WIDE


def scatter(data: RVData) -> float:
    """The variance of the data about their offsets and trends: the most that noise can have."""
    trends = _trends(data)[:, : len(data) // 2]
    return float(
        (_residuals(trends, data.rv[None, None]) ** 2).sum() / (len(data) - trends.shape[1])
    )


def has_free_scale(columns: Array) -> bool:
    """Whether the size of a term is itself a parameter, which the fit may bring down."""
    size = np.linalg.norm(columns, axis=(1, 2))
    return bool(size.max() > _FREE_SCALE * size.min())


@dataclass(frozen=True, eq=False)
class Terms:
    """The linear terms of a model, against its noise."""

    noise: Covariance
    share: Array
    """(R, 1, 1): the factor on ``noise`` that the data allow."""
    residuals: Array
    """(R, 1, N): the data less the mean of the prior."""
    flat: Array
    """(R, P, N): columns that are projected out in any case."""
    columns: Mapping[Any, Array]
    """Of each other term, the columns (R, P, N) that standard normals multiply."""

    def _stacked(self, keys: Iterable[Any]) -> Array:
        blocks = [self.flat[:, :0], *(self.columns[key] for key in keys)]
        return np.concatenate(blocks, axis=1) / np.sqrt(self.share)

    def surprises(self) -> dict[Any, float]:
        """How many standard deviations out in its prior the data put each term's furthest weight.

        It is the least over the draws, so that no unlucky draw of the other parameters counts.
        """
        whole = plus_columns(self.noise, self._stacked(self.columns))
        flat = whole.whiten(self.flat)
        left = _residuals(flat, whole.whiten(self.residuals / np.sqrt(self.share)))
        # A mean that is misplaced at this draw is as much more noise.
        left /= np.maximum(np.abs(np.diff(left)).mean(axis=2, keepdims=True), 1)
        found = {}
        for key, columns in self.columns.items():
            seen = _residuals(flat, whitened := whole.whiten(columns))
            size = (
                np.linalg.norm(seen, axis=2)
                + _NEGLIGIBLE * np.linalg.norm(whitened, axis=2)
                + _TINY
            )
            found[key] = float((np.abs((seen * left).sum(axis=2)) / size).max(axis=1).min())
        return found

    def wide(self, least: Mapping[Any, float]) -> list[Any]:
        """The terms whose priors are wide enough to be projected out together.

        ``least`` gives each term's required ratio of prior variance to the variance with which the
        data measure it. That must hold in every direction that the terms span, at three draws in
        four. Until it does, the narrowest term is taken out and counted as noise.
        """
        kept, (_, taken, size) = list(least), self.flat.shape
        while kept:
            owners = [key for key in kept for _ in range(self.columns[key].shape[1])]
            if len(owners) + taken + _SPARE_POINTS > size:
                kept.remove(max(kept, key=owners.count))
                continue
            whole = plus_columns(
                self.noise, self._stacked(k for k in self.columns if k not in kept)
            )
            whitened = whole.whiten(self._stacked(kept)) / np.sqrt([[least[key]] for key in owners])
            seen = _residuals(whole.whiten(self.flat), whitened)
            # Weights that have no effect, as when two offsets coincide, do not count.
            norm = np.linalg.norm(whitened, axis=2, keepdims=True) + _TINY
            rank = (np.linalg.svd(seen / norm, compute_uv=False) > _PROJECTED_RANK_TOLERANCE).sum(
                axis=1
            )
            weights, singular, _ = np.linalg.svd(seen, full_matrices=False)
            lowest = np.where(rank > 0, singular[np.arange(len(rank)), rank - 1], np.inf)
            draw = np.argsort(lowest)[len(lowest) // 4]
            if lowest[draw] >= 1:
                break
            kept.remove(owners[np.abs(weights[draw, :, rank[draw] - 1]).argmax()])
        return kept
