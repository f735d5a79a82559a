"""Where to start an orbit: the peaks of a periodogram, and a bank of shapes at each.

Everything here holds the shape of the noise at one fit, so its Bayes factors are first estimates.
"""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy.special import logsumexp

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import LinearFit, chi_square
from threesd_bayes.core.kernels.lanes import SINGLES
from threesd_bayes.core.kernels.trig import OwnTile, Tile, TrigTable
from threesd_bayes.core.periodogram.peaks import PeakFinder
from threesd_bayes.core.periodogram.power import Whitened, periodogram
from threesd_bayes.planets import integral, kepler
from threesd_bayes.planets.aliases import PEAK
from threesd_bayes.planets.joint_fit import Noises
from threesd_bayes.planets.kepler import AMPLITUDE, ELEMENTS, FREQUENCY, PHASE, H, K
from threesd_bayes.planets.orbit_fit import Residuals, rescaled
from threesd_bayes.planets.priors import OrbitPrior

_BANK = ((0.0, 1), (0.2, 6), (0.4, 10), (0.6, 16), (0.8, 24))
"""Eccentricities, each with as many times of periastron as its spike needs not to be missed."""
_HARMONICS = 5
"""The bank's orbits are cut to so many: 99% of the power at e = 0.5, and two thirds at 0.8."""
_SLOW_NODES = 32
"""The lowest frequencies. Red noise and trends change the power there too fast to guess it, and in
so few cycles an eccentric orbit may show only a spike or two, which make no peak."""
_TELLING = 10.0
"""A gain in log likelihood at which a peak starts to stand out of a search's noise."""
_QUADRATURE = 2048
"""Quantiles of the prior at which the evidence off the peaks is summed, to within a few percent."""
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
    time: Array, residuals: Residuals, prior: OrbitPrior, frequency: Array, scales: bool = False
) -> tuple[Array, Array]:
    """The most probable orbit (R, C, 5) at frequencies (R, C), and the logarithm (R, C) of the mean
    likelihood ratio of all shapes. If the noise ``scales``, their gains are `rescaled`.

    An orbit is a sum of harmonics, so the products of a few sinusoids give every shape's fit. They
    are computed once if all the series share their noise, and frequencies (1, C).
    """
    (e, anomaly, terms), each = _bank(), frequency.shape[1]
    overtones = frequency[..., None] * np.arange(1, _HARMONICS + 1)
    table = OwnTile(time, overtones.reshape(-1, _HARMONICS)).table
    seen = replace(residuals, deviation=np.ones(1)).seen(
        table.reshape(len(frequency), -1, len(time))
    )
    sums = (seen @ residuals.series[..., None]).reshape(-1, each, 2 * _HARMONICS)
    seen = seen.reshape(len(seen), each, -1, len(time))
    a, b, c = (seen @ seen.swapaxes(2, 3)).reshape(len(seen), each, -1) @ _bank_products()[:, None]
    ridge = 1e-9 * (a + c) + 1e-100  # a regular sampling can lose the sine or the cosine
    a, b, c = np.array([a + ridge, b, c + ridge]) / ((a + ridge) * (c + ridge) - b * b)
    first, second = (sums @ terms[:, i].T for i in (0, 1))
    cos, sin = c * first - b * second, a * second - b * first
    gains = (cos * first + sin * second) / 2
    if scales:
        gains = rescaled(gains, residuals.chi_square[:, None, None])
    gains += _log_shares(prior, frequency)
    best = gains.argmax(axis=2)
    cos, sin, top = (np.take_along_axis(x, best[..., None], 2)[..., 0] for x in (cos, sin, gains))

    omega, amplitude = np.arctan2(sin, cos), np.hypot(cos, sin) * residuals.deviation[:, None]
    phase, shape = anomaly[best] + omega / (2 * np.pi), e[best] * [np.cos(omega), np.sin(omega)]
    orbits = np.stack(np.broadcast_arrays(frequency, phase, *shape, amplitude + 1e-100), axis=-1)
    return orbits, top + np.log(np.exp(gains - top[..., None]).sum(axis=2))


def _quadrature(mass: Array) -> tuple[Array, Array]:
    """Nodes (Q,) that each stand for those since the one before, and the mass (Q,) of those."""
    below = np.cumsum(mass)
    nodes = np.searchsorted(below, below[-1] * np.linspace(0, 1, _QUADRATURE + 1)[1:])
    nodes = np.unique(nodes) if len(mass) > _QUADRATURE else np.arange(len(mass))
    return nodes, np.diff(below[nodes], prepend=0)


class Scanner:
    """The periodogram of ascending frequencies, each with a prior ``mass`` (F,), as evidence."""

    def __init__(self, waves: TrigTable, mass: Array, prior: OrbitPrior, noises: Noises) -> None:
        self.waves, self.mass, self.prior, self._scales = waves, mass, prior, noises.can_scale
        frequency, columns = waves.frequency, noises.optimizer.problem.columns
        self._span, self._error = float(np.ptp(waves.time)), np.sqrt(2 / np.sum(1 / noises.white))
        self.reach = PEAK / self._span * (prior.frequency is not None)
        """In cycles per day, on each side of a peak; 0 for periods that are known exactly."""
        self._bias = np.log(mass, out=np.full(len(mass), -np.inf), where=mass > 0)
        # With few points, a little more power is a far larger gain, and the prior counts for less.
        freedom = max(len(waves.time) - len(columns), 1)
        bias = self._bias * np.exp(-2 * _TELLING / freedom * self._scales)
        self.finder = PeakFinder(waves, mass > 0, noises.white, columns, bias)
        self._lowest = TrigTable(waves.time, frequency[:_SLOW_NODES])

        marks = np.unique(frequency[np.geomspace(1, len(frequency), 24).astype(int) - 1])
        self._marks, self._borders = Tile(waves.time, marks), np.sqrt(marks[1:] * marks[:-1])
        self._summed = _quadrature(mass)

        blind = prior.frequency is not None and prior.transit_time is None
        self.slow: Array = frequency[np.flatnonzero(mass[: _SLOW_NODES * blind])]
        """The frequencies at which an orbit may make no peak."""

    @cached_property
    def _table(self) -> Array:
        """The Bayes factor (S, Z) of a circular orbit, by the amplitude's error and the power."""
        roots = np.linspace(0, np.sqrt(_HIGHEST_POWER), 16)
        angles = np.cos((np.arange(16) + 0.5) * np.pi / 16)
        errors = self._error * _ERRORS[:, None, None]
        along, norm = np.broadcast_arrays(np.sqrt(2) * np.outer(roots, angles) / errors, errors**-2)
        logs = logsumexp(self.prior.over_amplitude(along, norm), axis=2, b=1 / len(angles))
        powers = np.arange(_HIGHEST_POWER * _STEPS_PER_UNIT) / _STEPS_PER_UNIT
        return np.exp([np.interp(powers, roots**2, row.clip(-700)) for row in logs])

    def _rest(self, fit: LinearFit, rough: Array, tops: tuple[Array, Array], peaks: Array) -> Array:
        """The Bayes factor (R,) of circular orbits, off the ``peaks`` at some frequencies (R, C).

        ``rough`` (R, F) is a guess at the power; ``tops`` are nodes (R, K), and its value there.
        """
        gram = fit.covariance.gram(self._marks, True)
        errors = np.sqrt(2 * fit.scale[:, None] / (gram[:, 0] + gram[:, 2])) / self._error
        rows = np.searchsorted(np.sqrt(_ERRORS[1:] * _ERRORS[:-1]), errors)

        def factors(nodes: Array, power: Array) -> Array:
            frequency, size = self.waves.frequency[nodes], self._table.shape[1]
            row = np.take_along_axis(rows, np.searchsorted(self._borders, frequency), 1)
            place = np.fmin(np.fmax(power * _STEPS_PER_UNIT + 0.5, 0), size - 1).astype(int)
            found = self._table.take(row * size + place)
            for peak in peaks.T[..., None]:
                found *= (frequency < peak - self.reach) | (frequency > peak + self.reach)
            return found

        (nodes, weights), (listed, power) = self._summed, tops
        above = factors(listed, power) - factors(listed, np.minimum(power, _TRUSTED))
        guessed = factors(nodes[None], np.minimum(rough.take(nodes, axis=1), _TRUSTED))
        return guessed @ weights + np.vecdot(above, self.mass[listed])

    def _peaks(self, fit: LinearFit, count: int, with_rest: bool) -> tuple[Array, Array]:
        rough = self.finder.rough_power(fit)
        rough[:, :_SLOW_NODES] = periodogram(Whitened(), fit, self._lowest, None, False)[0]
        listed, frequency, power = self.finder.tops(fit, rough, count)
        total = (chi_square(fit.innovations) / fit.scale)[:, None]
        gain = rescaled(power, total) if self._scales else power
        order = np.argsort(-gain - self._bias[listed], kind="stable")[:, :count]
        peaks = np.take_along_axis(
            frequency if self.reach else self.waves.frequency[listed], order, 1
        )
        if not with_rest:
            return peaks, np.zeros(len(fit))
        return peaks, self._rest(fit, rough, (listed, power), peaks)

    def peaks(self, fit: LinearFit, count: int, with_rest: bool) -> tuple[Array, Array]:
        """The frequencies (R, C) of the ``count`` most probable peaks; and, if asked for, the Bayes
        factor (R,) of all other frequencies together.
        """
        size = SINGLES * max(_ENTRIES // (SINGLES * len(self.mass)), 2)
        fits = (fit.take(slice(start, start + size)) for start in range(0, len(fit), size))
        parts = [self._peaks(own, count, with_rest) for own in fits]
        frequency, rest = map(np.concatenate, zip(*parts, strict=True))
        return frequency, rest

    def estimate(self, orbits: Array, gain: Array) -> Array:
        """The logarithm (...) of the part of the Bayes factor that lies on the peak of each of some
        orbits (..., 5), from its gain (...). The peak is taken as Gaussian in K, phase and period.
        """
        prior, frequency, amplitude = self.prior, orbits[..., FREQUENCY], orbits[..., AMPLITUDE]
        size, amplitude = gain.clip(1e-9), np.abs(amplitude) + 1e-100
        logs = gain - size + prior.over_amplitude(2 * size / amplitude, 2 * size / amplitude**2)
        if prior.transit_time is None:
            logs -= np.log(1 + 4 * np.pi * size) / 2  # the share of the phases that fit
        if prior.frequency is None:
            return logs + self.log_mass_if_listed(frequency)
        width = np.minimum(1 / np.sqrt(4 * np.pi * size) / self.waves.time.std(), 2 * self.reach)
        mass = np.diff(prior.frequency.cdf(frequency[..., None] + width[..., None] * [-0.5, 0.5]))
        return logs + np.log(mass[..., 0].clip(1e-300))

    def starts(self, residuals: Residuals, frequency: Array) -> tuple[Array, Array]:
        """An orbit (R, C, 5) at each of some frequencies (R or 1, C), and its `estimate` (R, C)."""
        time, prior = self.waves.time, self.prior
        if prior.transit_time is None:
            orbits, gain = from_the_bank(time, residuals, prior, frequency, self._scales)
            return orbits, self.estimate(orbits, gain)
        own = residuals.take(np.arange(len(frequency)).repeat(frequency.shape[1]))
        windows = frequency.reshape(-1, 1) + np.array([-self.reach, self.reach])
        logs, orbits = integral.over_the_prior(time, own, prior, windows, _TRANSIT_DRAWS)
        logs = logs.reshape(frequency.shape) + self.log_mass_if_listed(frequency)
        return orbits.reshape(*frequency.shape, ELEMENTS), logs

    def log_mass_if_listed(self, frequency: Array) -> Array | float:
        """The log prior probability of periods that are known exactly; 0 if they are searched."""
        if self.prior.frequency is not None:
            return 0.0
        return self._bias[np.searchsorted(self.waves.frequency, frequency)]
