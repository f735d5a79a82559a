"""A distribution of one parameter, as a table."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from threesd_bayes.core.arrays import Array, packed
from threesd_bayes.core.kernels.compiler import kernel

_CELLS, _REACH = 12, 4.2
"""The amplitude is summed over this many cells, within this many standard errors of its best."""


@kernel
def _amplitude_integrals(edges: Array, above: Array, moment: Array, a: Array, b: Array) -> Array:
    """``log int p(K) exp(a K - b K^2 / 2) dK`` for each of a, b (M,).

    ``above`` and ``moment`` hold the integrals of p and of K p from each of the ``edges`` up. The
    axis is cut into cells across the likelihood's peak, and one more on each side. A cell gives its
    prior mass times the likelihood at its centre of mass, which is right whether the prior or the
    likelihood is the narrower.
    """
    out, logs, masses = np.empty(len(a)), np.empty(_CELLS + 2), np.empty(_CELLS + 2)
    for i in range(len(a)):
        error = 1 / np.sqrt(b[i] + 1e-200)
        best = min(max(a[i] * error * error, edges[0]), edges[-1])
        reach = _REACH * error / (1 + abs(a[i] - b[i] * best) * error / 2)
        start, stop = max(best - reach, edges[0]), min(best + reach, edges[-1])
        low, low_above, low_moment, at, top = edges[0], above[0], moment[0], 0, -np.inf
        for cell in range(_CELLS + 2):
            high = edges[-1] if cell > _CELLS else start + (stop - start) * cell / _CELLS
            stride = 1
            while at + stride < len(edges) - 1 and edges[at + stride] <= high:
                at, stride = at + stride, 2 * stride
            while stride > 1:
                stride //= 2
                if at + stride < len(edges) - 1 and edges[at + stride] <= high:
                    at += stride
            rest = above[at] - above[at + 1]
            rest *= (edges[at + 1] - high) / (edges[at + 1] - edges[at])
            high_above = above[at + 1] + rest
            high_moment = moment[at + 1] + rest * (high + edges[at + 1]) / 2
            masses[cell], logs[cell] = low_above - high_above, -np.inf
            if masses[cell] > 0:
                centre = min(max((low_moment - high_moment) / masses[cell], low), high)
                logs[cell] = centre * (a[i] - b[i] * centre / 2)
                top = max(top, logs[cell])
            low, low_above, low_moment = high, high_above, high_moment
        total = 0.0
        for cell in range(_CELLS + 2):
            total += masses[cell] * np.exp(logs[cell] - top)
        out[i] = top + np.log(total)
    return out


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A distribution with a constant density in each of C cells; or, with no cell, one value."""

    edges: Array
    """(C + 1,), ascending."""
    mass: Array
    """(C,)"""

    @classmethod
    def at(cls, value: float) -> Self:
        """All of the probability at one value."""
        return cls(np.array([value], dtype=float), np.empty(0))

    @classmethod
    def of(cls, edges: Array, weight: Array) -> Self:
        """From masses (C,) that are known up to a factor. Empty cells at the ends are dropped."""
        first, last = np.flatnonzero(weight > 0)[[0, -1]]
        return cls(edges[first : last + 2], weight[first : last + 1] / weight.sum())

    @property
    def fixed(self) -> bool:
        """Whether it is one value."""
        return not len(self.mass)

    @cached_property
    def _below(self) -> Array:
        return np.append(0, np.cumsum(self.mass)) if len(self.mass) else np.ones(1)

    def cdf(self, values: Array) -> Array:
        """The probability below each value."""
        return np.interp(values, self.edges, self._below, left=0)

    def quantile(self, shares: Array | float) -> Array:
        """The inverse of `cdf`."""
        return np.asarray(np.interp(shares, self._below, self.edges))

    @cached_property
    def _density(self) -> Array:
        return np.pad(self.mass / np.diff(self.edges), 1)

    def density(self, values: Array) -> Array:
        """The probability per unit of value; 0 outside the cells."""
        return self._density[np.searchsorted(self.edges, values)]

    @cached_property
    def centre(self) -> float:
        """The median."""
        return float(self.quantile(0.5))

    @cached_property
    def spread(self) -> float:
        """Half the range that holds the middle 68%."""
        return float(self.quantile(0.84) - self.quantile(0.16)) / 2

    @cached_property
    def _upper_integrals(self) -> Array:
        both = np.array([self.mass, self.mass * (self.edges[1:] + self.edges[:-1]) / 2])
        return np.pad(np.cumsum(both[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))

    def log_integral(self, a: Array, b: Array) -> Array:
        """``log int p(x) exp(a x - b x^2 / 2) dx``, for arrays a and b >= 0 of one shape."""
        if self.fixed:
            return self.centre * (a - b * self.centre / 2)
        arrays = self.edges, *self._upper_integrals, a.ravel(), b.ravel()
        return _amplitude_integrals(*map(packed, arrays)).reshape(a.shape)
