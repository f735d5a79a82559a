"""Where to start an orbit: the peaks of a periodogram, and a bank of shapes at each.

Everything here holds the noise at one fit, so its Bayes factors are first estimates.
"""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from threesd_bayes.core.arrays import Array, packed
from threesd_bayes.core.fit.least_squares import LinearFit
from threesd_bayes.core.kernels.compiler import kernel
from threesd_bayes.core.kernels.lanes import SINGLES
from threesd_bayes.core.kernels.trig import OwnTile, Tile, TrigTable
from threesd_bayes.core.periodogram.peaks import PeakFinder
from threesd_bayes.core.periodogram.power import Whitened, periodogram
from threesd_bayes.planets import integral, kepler
from threesd_bayes.planets.aliases import PEAK
from threesd_bayes.planets.kepler import ELEMENTS, PHASE, H, K
from threesd_bayes.planets.orbit_fit import Residuals
from threesd_bayes.planets.priors import OrbitPrior

_BANK = ((0.0, 1), (0.2, 6), (0.4, 10), (0.6, 16), (0.8, 24))
"""Eccentricities, each with as many times of periastron as its spike needs not to be missed."""
_HARMONICS = 5
"""The bank's orbits are cut to so many: 99% of the power at e = 0.5, and two thirds at 0.8."""
_OVERTONES = (0.8, 0.6)
"""The weights of the power at twice and three times a frequency, when eccentric orbits are sought.
They are below 1 since a small eccentricity, which puts little there, is the more probable."""
_FEW_CYCLES, _SLOW_NODES = 16, 8
"""In so few cycles over the span, an eccentric orbit may be seen in only a spike or two, which
make no peak. The bank is tried there at up to so many frequencies to a cycle."""
_EXACT_NODES = 64
"""The lowest frequencies, where red noise and trends change the power too fast to guess it."""
_TRUSTED = np.float32(5)
"""The evidence grows as e to the power, so a guess counts only up to this. Above it, only the peaks
that were evaluated exactly count: noise keeps under a tenth of its evidence in the others."""
_HIGHEST_POWER, _STEPS_PER_UNIT = 30, 16
"""The table of a circular orbit's Bayes factor. Any higher peak is examined on its own."""
_ERRORS = np.geomspace(1 / 30, 1000, 40)
"""That table's standard errors of an amplitude, as factors on the one under typical noise."""
_TRANSIT_DRAWS = 64
"""Draws of the priors that stand in for the bank where a transit fixes the phase."""
_ENTRIES = 2**20
"""Numbers in the periodograms that are held at once."""


class Starts(NamedTuple):
    """C orbits for each of R series."""

    orbits: Array
    """(R, C, 5)"""
    log_evidence: Array
    """(R, C): the part of the Bayes factor that lies on each one's peak, roughly."""


@cache
def _bank() -> tuple[Array, Array, Array]:
    """Of each shape: e (B,), the mean anomaly at time 0 in turns (B,), and the harmonics
    (B, 2, 2 J) of its velocities at omega = 0 and at a right angle, cosines first.
    """
    e, anomaly = np.array([(e, i / count) for e, count in _BANK for i in range(count)]).T
    orbits = np.zeros((len(e), 2, ELEMENTS))
    orbits[:, 0, H] = orbits[:, 1, K] = np.maximum(e, 1e-6)
    orbits[..., PHASE] = anomaly[:, None] + [0, 0.25]
    terms = kepler.harmonics(orbits.reshape(-1, ELEMENTS), _HARMONICS)
    return e, anomaly, terms.swapaxes(1, 2).reshape(len(e), 2, -1)


@cache
def _bank_products() -> Array:
    """(3, 4 J^2, B): what turns the products of sinusoids into those of each shape's two terms."""
    terms = _bank()[2]
    pairs = (np.einsum("bi,bj->ijb", terms[:, i], terms[:, j]) for i, j in ((0, 0), (0, 1), (1, 1)))
    return np.array([x.reshape(-1, len(terms)) for x in pairs])


def _log_shares(prior: OrbitPrior, frequency: Array) -> Array:
    """The log prior probability (..., B) that each shape stands for, at frequencies (...)."""
    levels, counts = np.array(_BANK).T
    cuts = (levels[1:] + levels[:-1]) / 2 / prior.room(frequency)[..., None]
    shares = np.diff(prior.eccentricity.cdf(cuts), prepend=0, append=1) / counts
    return np.log(shares.clip(1e-300)).repeat(counts.astype(int), axis=-1)


def from_the_bank(
    time: Array, residuals: Residuals, prior: OrbitPrior, frequency: Array, rescaled: bool = False
) -> Starts:
    """The most probable shape at frequencies (R, C), and the Bayes factor at each frequency.

    An orbit is a sum of harmonics, so the products of a few sinusoids give every shape's fit.

    If the noise is ``rescaled`` beside each orbit, a gain g becomes ``-log(1 - 2 g / X) X / 2``,
    for a chi-square X. Otherwise no gain can pass X / 2, however large the planet.
    """
    (e, anomaly, terms), (count, each) = _bank(), frequency.shape
    overtones = frequency[..., None] * np.arange(1, _HARMONICS + 1)
    table = OwnTile(time, overtones.reshape(count * each, -1)).table
    seen = residuals.seen(table.reshape(count, -1, len(time))).reshape(count, each, -1, len(time))
    sums = (seen @ residuals.series[:, None, :, None])[..., 0]
    first, second = (sums @ terms[:, i].T for i in (0, 1))
    gram = (seen @ seen.swapaxes(2, 3)).reshape(count, each, -1)
    a, b, c = (gram @ products for products in _bank_products())
    ridge = 1e-9 * (a + c) + 1e-100  # a regular sampling can lose the sine or the cosine
    a, c = a + ridge, c + ridge
    cos, sin = np.array([c * first - b * second, a * second - b * first]) / (a * c - b * b)
    gains = (cos * first + sin * second) / 2
    if rescaled:
        half = np.vecdot(residuals.series, residuals.series)[:, None, None] / 2 + 1e-100
        gains = -half * np.log((1 - gains / half).clip(1e-12))
    weighted = gains + _log_shares(prior, frequency)
    best = weighted.argmax(axis=2)
    cos, sin, gain = (np.take_along_axis(x, best[..., None], 2)[..., 0] for x in (cos, sin, gains))

    omega, amplitude = np.arctan2(sin, cos), np.hypot(cos, sin) + 1e-100
    phase, shape = anomaly[best] + omega / (2 * np.pi), e[best] * [np.cos(omega), np.sin(omega)]
    orbits = np.stack([frequency, phase, *shape, amplitude], axis=-1)
    gain = gain.clip(1e-9)
    along = prior.over_amplitude(2 * gain / amplitude, 2 * gain / amplitude**2)
    around = -np.log(1 + 4 * np.pi * gain) / 2  # the share of the phases that fit
    return Starts(orbits, logsumexp(weighted, axis=2) - gain + along + around)


@kernel
def _sum_over_grid(
    power: Array, mass: Array, stretch: Array, rows: Array, table: Array, skipped: Array
) -> Array:
    """``sum_f mass[f] table[rows[r, stretch[f]], power[r, f]]`` for each series r.

    ``power`` (R, F) is overwritten. The nodes from ``skipped[r, c, 0]`` to before
    ``skipped[r, c, 1]`` are left out. The table (S, Z) ends with a column of zeros.
    """
    out, last = np.zeros(len(power)), table.shape[1] - 1
    for r in range(len(power)):
        places, total = power[r], 0.0
        for f in range(len(places)):
            places[f] = min(max(places[f] * _STEPS_PER_UNIT + 0.5, 0), last - 1)
        for c in range(skipped.shape[1]):
            places[skipped[r, c, 0] : skipped[r, c, 1]] = last
        for f in range(len(places)):
            if places[f] >= 0:  # not NaN
                total += mass[f] * table[rows[r, stretch[f]], np.uintp(places[f])]
        out[r] = total
    return out


class Scanner:
    """The periodogram of ascending frequencies, each with a prior ``mass`` (F,), as evidence.

    ``white`` (N,) are typical white variances, and ``columns`` (P, N) the fixed linear terms.
    """

    def __init__(
        self, waves: TrigTable, mass: Array, prior: OrbitPrior, white: Array, columns: Array
    ) -> None:
        self.waves, self.mass, self.prior = waves, mass, prior
        frequency, self._span = waves.frequency, float(np.ptp(waves.time))
        self._bias = np.log(mass, out=np.full(len(mass), -np.inf), where=mass > 0)
        self._finder = PeakFinder(waves, mass > 0, white, columns, self._bias)
        self._lowest = TrigTable(waves.time, frequency[:_EXACT_NODES])
        self._error = float(np.sqrt(2 / np.sum(1 / white)))

        marks = np.unique(frequency[np.geomspace(1, len(frequency), 24).astype(int) - 1])
        self._marks = Tile(waves.time, marks)
        self._stretch = np.searchsorted(np.sqrt(marks[1:] * marks[:-1]), frequency).astype(np.uint8)

        eccentric = prior.room(frequency) * prior.eccentricity.edges[-1] > 0.5
        below = frequency[eccentric & (3 * frequency <= frequency[-1])]
        self._overtones = np.searchsorted(frequency, np.outer([2, 3], below) - 0.1 / self._span)
        if prior.frequency is None:
            self._overtones = self._overtones[:, :0]

        slow = frequency[eccentric & (mass > 0) & (frequency < _FEW_CYCLES / self._span)]
        apart = np.unique(np.floor(slow * self._span * _SLOW_NODES + 0.01), return_index=True)[1]
        blind = prior.frequency is not None and prior.transit_time is None
        self.slow: Array = slow[apart] if blind else slow[:0]
        """The frequencies at which an eccentric orbit may make no peak."""

    @cached_property
    def _table(self) -> Array:
        """The Bayes factor (S, Z) of a circular orbit, by the amplitude's error and the power."""
        roots = np.linspace(0, np.sqrt(_HIGHEST_POWER), 16)
        angles = np.cos((np.arange(16) + 0.5) * np.pi / 16)
        errors = self._error * _ERRORS[:, None, None]
        along, norm = np.broadcast_arrays(np.sqrt(2) * np.outer(roots, angles) / errors, errors**-2)
        logs = logsumexp(self.prior.over_amplitude(along, norm), axis=2, b=1 / len(angles))
        powers = np.arange(_HIGHEST_POWER * _STEPS_PER_UNIT) / _STEPS_PER_UNIT
        fine = [np.interp(powers, roots**2, row.clip(-700)) for row in logs]
        return np.pad(np.exp(fine), ((0, 0), (0, 1)))

    def _rest(self, fit: LinearFit, power: Array, nodes: Array) -> Array:
        """The Bayes factor (R,) of circular orbits, off the peaks at some nodes (R, C)."""
        gram = fit.covariance.gram(self._marks, True)
        errors = np.sqrt(2 * fit.scale[:, None] / (gram[:, 0] + gram[:, 2])) / self._error
        rows = np.searchsorted(np.sqrt(_ERRORS[1:] * _ERRORS[:-1]), errors)
        frequency, reach = self.waves.frequency, PEAK / self._span
        skipped = np.stack([nodes, nodes + 1], axis=-1)
        if self.prior.frequency is not None:
            skipped = np.searchsorted(frequency, frequency[nodes][..., None] + [-reach, reach])
        return _sum_over_grid(power, packed(self.mass), self._stretch, rows, self._table, skipped)

    def _peaks(self, fit: LinearFit, count: int, with_rest: bool) -> tuple[Array, Array]:
        power = self._finder.rough_power(fit)
        power[:, :_EXACT_NODES] = periodogram(Whitened(), fit, self._lowest, None, False)[0]
        listed, exact = self._finder.shortlist(fit, power, count)
        nodes = listed[:, :count]
        if size := self._overtones.shape[1]:
            summed = power[:, :size] + self._bias[:size].astype(np.float32)
            for weight, index in zip(_OVERTONES, self._overtones, strict=True):
                summed += np.float32(weight) * power.take(index, axis=1)
            best = summed.argmax(axis=1)
            nodes = np.column_stack([nodes, np.where(self.mass[best] > 0, best, nodes[:, 0])])
        if not with_rest:
            return nodes, np.zeros(len(fit))
        np.minimum(power, _TRUSTED, out=power)
        np.put_along_axis(power, listed, exact, axis=1)
        return nodes, self._rest(fit, power, nodes)

    def peaks(self, fit: LinearFit, count: int, with_rest: bool) -> tuple[Array, Array]:
        """The nodes (R, C) of the ``count`` most probable peaks, then that of the best series of
        harmonics; and, if asked for, the Bayes factor (R,) of all other frequencies together.
        """
        size = SINGLES * max(_ENTRIES // (SINGLES * len(self.mass)), 2)
        fits = (fit.take(slice(start, start + size)) for start in range(0, len(fit), size))
        parts = [self._peaks(own, count, with_rest) for own in fits]
        nodes, rest = map(np.concatenate, zip(*parts, strict=True))
        return nodes, rest

    def starts(self, residuals: Residuals, frequency: Array, rescaled: bool = False) -> Starts:
        """An orbit at each of some frequencies (R, C), with the evidence of its whole peak."""
        time, prior, reach = self.waves.time, self.prior, PEAK / self._span
        if prior.transit_time is not None:
            own = residuals.take(np.arange(len(frequency)).repeat(frequency.shape[1]))
            around = np.array([-reach, reach]) * (prior.frequency is not None)
            windows = frequency.reshape(-1, 1) + around
            logs, orbits = integral.over_the_prior(time, own, prior, windows, _TRANSIT_DRAWS)
            logs = logs.reshape(frequency.shape) + self.log_mass_if_listed(frequency)
            return Starts(orbits.reshape(*frequency.shape, ELEMENTS), logs)
        orbits, logs = from_the_bank(time, residuals, prior, frequency, rescaled)
        if prior.frequency is None:
            return Starts(orbits, logs + self.log_mass_if_listed(frequency))
        # A peak of power z is a Gaussian of this width in frequency.
        width = np.minimum(1 / np.sqrt(4 * np.pi * (logs.clip(0) + 3)) / time.std(), 2 * reach)
        mass = np.diff(prior.frequency.cdf(frequency[..., None] + width[..., None] * [-0.5, 0.5]))
        return Starts(orbits, logs + np.log(mass[..., 0].clip(1e-300)))

    def log_mass_if_listed(self, frequency: Array) -> Array | float:
        """The log prior probability of periods that are known exactly; 0 if they are searched."""
        if self.prior.frequency is not None:
            return 0.0
        return self._bias[np.searchsorted(self.waves.frequency, frequency)]
