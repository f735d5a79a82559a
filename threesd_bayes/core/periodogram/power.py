"""Periodograms of a batch of fitted series.

Each built-in one is, per frequency, a 2x2 quadratic form in the cosine and sine sums of a
weighted series. Forms are stored as their entries (cc, cs, ss), with shape (R, 3, K).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from threesd_bayes.core.arrays import Array, blocks, packed
from threesd_bayes.core.covariance.base import Covariance
from threesd_bayes.core.fit.least_squares import LinearFit, project
from threesd_bayes.core.kernels.compiler import kernel
from threesd_bayes.core.kernels.trig import FourierTile, OwnTile, Tile, TrigTable

LOST = 1e-9
"""A sinusoid that keeps less than this share of its norm is taken as absorbed."""

# A form is ill-conditioned if its determinant over its squared trace is below the first, or its
# trace over the median one above the second. It then magnifies the errors of approximate sums.
_LEAST_ROUNDNESS, _LARGEST_TRACE = 1e-4, 1e3
_DIRECT_AT_ONCE = 64  # such frequencies in one table, which bounds its memory


@kernel
def half_inverse(gram: Array, absorbed: Array) -> Array:
    """The forms ``pinv(G - sum_p a[p] a[p]') / 2`` (R, 3, K), each a symmetric 2x2 matrix.

    G is ``gram`` (R, 3, K), and a[p] the cosine and sine sums of nuisance term p, from ``absorbed``
    (R, P, 2, K). An eigenvalue below `LOST` times the trace of G counts as zero.
    """
    form = gram.copy()
    for r in range(len(gram)):
        cc, cs, ss = form[r, 0], form[r, 1], form[r, 2]
        for p in range(absorbed.shape[1]):
            cos, sin = absorbed[r, p, 0], absorbed[r, p, 1]
            for k in range(len(cc)):
                cc[k] -= cos[k] * cos[k]
                cs[k] -= cos[k] * sin[k]
                ss[k] -= sin[k] * sin[k]
        for k in range(len(cc)):
            a, b, c = cc[k], cs[k], ss[k]
            floor, trace, det = LOST * (gram[r, 0, k] + gram[r, 2, k]), a + c, a * c - b * b
            full = det > floor * trace
            scale = 0.0 if trace <= floor else 0.5 / (det if full else trace * trace)
            cc[k] = scale * (c if full else a)
            cs[k] = scale * (-b if full else b)
            ss[k] = scale * (a if full else c)
    return form


@kernel
def quadratic(form: Array, sums: Array) -> Array:
    """The power ``cc c^2 + 2 cs c s + ss s^2`` (R, M, K).

    ``form`` (R or 1, 3, K) holds (cc, cs, ss), and ``sums`` (R, M, 2, K) holds (c, s).
    """
    batch, count, _, size = sums.shape
    power = np.empty((batch, count, size))
    for r in range(batch):
        entries = form[min(r, len(form) - 1)]
        for m in range(count):
            for k in range(size):
                c, s = sums[r, m, 0, k], sums[r, m, 1, k]
                power[r, m, k] = (
                    entries[0, k] * c * c + 2 * entries[1, k] * c * s + entries[2, k] * s * s
                )
    return power


def _trace(form: Array, gram: Array) -> Array:
    return form[:, 0] * gram[:, 0] + 2 * form[:, 1] * gram[:, 1] + form[:, 2] * gram[:, 2]


def _determinant(form: Array) -> Array:
    return form[:, 0] * form[:, 2] - form[:, 1] ** 2


def well_conditioned(form: Array) -> Array:
    """(K,): the frequencies at which none of the forms (R, 3, K) is near to singular."""
    trace = form[:, 0] + form[:, 2]
    small = trace < _LARGEST_TRACE * np.median(trace, axis=1, keepdims=True)
    return (small & (_determinant(form) > _LEAST_ROUNDNESS * trace**2)).all(axis=0)


class Whitened:
    """Half the drop in chi-square from a sinusoid, fitted jointly with the linear nuisance."""

    def series(self, fit: LinearFit, others: Array | None = None) -> Array:
        """The weighted residuals (R, M, N), or the same weighting of other series."""
        weighted = fit.weighted
        if others is not None:
            outside = project(fit.basis, fit.covariance.whiten(others))[1]
            weighted = fit.covariance.whiten(outside, transpose=True)
        return weighted / np.sqrt(fit.scale)[:, None, None]

    def form(self, fit: LinearFit, tile: Tile) -> Array:
        """The quadratic form at each frequency of the tile."""
        absorbed = tile.sums(fit.weighted_basis)
        gram = fit.covariance.gram_of(tile, inverse=True)
        gram = np.broadcast_to(gram, (len(absorbed), *gram.shape[1:]))
        return half_inverse(packed(gram), packed(absorbed))

    def expected(self, fit: LinearFit, tile: Tile) -> Array:
        """The mean power (R or 1, K) under the fitted noise."""
        return np.ones((1, tile.frequency.shape[-1]))

    def eigenvalues(self, fit: LinearFit, tile: Tile) -> Array:
        """The two eigenvalues (2, K) of the power, as a form in the innovations of one fit."""
        form = self.form(fit, tile)
        trace = form[0, 0] + form[0, 2]
        return np.array([trace > 0, _determinant(form)[0] > LOST / 100 * trace**2]) / 2

    def directions(self, fit: LinearFit, waves: Array) -> Array:
        """The vectors whose products with the innovations are the sums of waves (1, M, N)."""
        return project(fit.basis, fit.covariance.whiten(waves))[1]


@dataclass(frozen=True, eq=False)
class LombScargle:
    """Half the drop in the sum of squares of the residuals from a sinusoid, in (m/s)^2.

    With ``weight`` (N,), of mean 1, the sum is weighted and a constant is fitted too: the
    generalized periodogram of Zechmeister & Kuerster (2009).
    """

    weight: Array | None = None

    def series(self, fit: LinearFit, others: Array | None = None) -> Array:
        """The weighted residuals (R, M, N), or the same weighting of other series."""
        series = fit.residuals if others is None else others
        if self.weight is None:
            return series
        return self.weight * (series - (series @ self.weight)[..., None] / len(self.weight))

    def _gram(self, tile: Tile) -> tuple[Array, Array]:
        size = len(tile.time)
        if self.weight is None:
            return tile.gram(np.ones((1, size))), np.empty((1, 0, 2, tile.frequency.shape[-1]))
        return tile.gram(self.weight[None]), tile.sums(self.weight[None, None] / np.sqrt(size))

    def form(self, fit: LinearFit, tile: Tile) -> Array:
        """The quadratic form at each frequency of the tile."""
        return half_inverse(*map(packed, self._gram(tile)))

    def forms(self, tile: Tile) -> tuple[Array, Array]:
        """The form of the power, and the one whose trace with `noise_gram` is its mean.

        A frequency that has lost its sine or its cosine keeps the scale of its neighbours:
        divided by its own smaller mean, it would win the maximum too often.
        """
        gram, absorbed = self._gram(tile)
        form = half_inverse(packed(gram), packed(absorbed))
        if self.weight is not None:
            gram = gram - _products(absorbed[:, 0], absorbed[:, 0])
        return form, form / np.maximum(np.rint(2 * _trace(form, gram)) / 2, 0.5)[:, None]

    def expected(self, fit: LinearFit, tile: Tile) -> Array:
        """The mean power (R, K) of the fitted noise alone."""
        noise, form = fit.covariance if fit.noise is None else fit.noise, self.forms(tile)[1]
        mean = _trace(form, self.noise_gram(noise, tile))
        return np.where(form.any(axis=1), mean, 1.0) * fit.scale[:, None]

    def eigenvalues(self, fit: LinearFit, tile: Tile) -> Array:
        """The two eigenvalues (2, K) of the power, as a form in the innovations of one fit."""
        lost = tile.sums(self.series(fit, fit.covariance.color(fit.basis)))[0]
        gram = self.noise_gram(fit.covariance, tile) - _products(lost, lost).sum(axis=0)
        form = self.form(fit, tile)
        half, product = _trace(form, gram)[0] / 2, (_determinant(form) * _determinant(gram))[0]
        gap = np.sqrt(np.maximum(half**2 - product, 0))
        return np.maximum([half + gap, half - gap], 0)

    def directions(self, fit: LinearFit, waves: Array) -> Array:
        """The vectors whose products with the innovations are the sums of waves (1, M, N)."""
        return project(fit.basis, fit.covariance.color(self.series(fit, waves), transpose=True))[1]

    def noise_gram(self, noise: Covariance, tile: Tile) -> Array:
        """``T' W C W T``, with waves T less their weighted means if there are weights W."""
        return noise.gram_of(tile if self.weight is None else tile.weighted(self.weight), False)


def _products(left: Array, right: Array) -> Array:
    return left[:, [0, 0, 1]] * right[:, [0, 1, 1]]


class Classical(LombScargle):
    """Schuster's periodogram of the residuals, ``|sum x exp(2 pi i f t)|^2 / N``."""

    def _gram(self, tile: Tile) -> tuple[Array, Array]:
        count = tile.frequency.shape[-1]
        gram = np.zeros((1, 3, count))
        gram[:, [0, 2]] = len(tile.time) / 2
        return gram, np.empty((1, 0, 2, count))


Quadratic = Whitened | LombScargle


@dataclass(frozen=True, eq=False)
class Custom:
    """A user's ``function(time (N,), series (R, N), frequency (F,)) -> power (R, F)``."""

    function: Callable[[Array, Array, Array], Array]
    time: Array

    def power(self, series: Array, frequency: Array) -> Array:
        """The power (R, M, F) of series (R, M, N)."""
        flat = series.reshape(-1, series.shape[-1])
        power = np.asarray(self.function(self.time, flat, frequency), dtype=float)
        if power.shape != (len(flat), len(frequency)):
            raise ValueError(
                f"Your periodogram returned shape {power.shape} for {len(flat)} series and "
                f"{len(frequency)} frequencies. It must return one row of power per series."
            )
        return power.reshape(*series.shape[:2], -1)

    def expected(self, fit: LinearFit, frequency: Array) -> Array:
        """The exact mean (R, F) of a quadratic periodogram: its sum over the columns of L."""
        noise = fit.covariance if fit.noise is None else fit.noise
        unit = np.eye(len(self.time))[None]
        roots = (noise.take(slice(r, r + 1)).color(unit) for r in range(len(noise)))
        mean = np.concatenate([self.power(root, frequency).sum(axis=1) for root in roots])
        return mean * fit.scale[:, None]

    def is_quadratic(self, frequency: Array) -> bool:
        """Whether the power obeys the parallelogram law on a pair of fixed series."""
        x, y = np.random.default_rng(0).standard_normal((2, len(self.time)))
        a, b, c, d = self.power(np.stack([x + y, x - y, x, y])[None], frequency)[0]
        return bool(np.allclose(a + b, 2 * (c + d), rtol=1e-3, atol=1e-6 * np.median(c)))


def fastest_tiles(fit: LinearFit, waves: TrigTable, count: int) -> Iterator[tuple[slice, Tile]]:
    """The fastest tiles for any periodogram of this fit, with ``count`` series in all."""
    if fit.covariance.reads_table or (fit.noise is not None and fit.noise.reads_table):
        return waves.tiles()
    count += len(fit.basis) * fit.basis.shape[1] + len(fit.covariance)
    return waves.summing_tiles(count, fit.covariance.full_matrices)


def tiles_of_power(
    kind: Quadratic | Custom,
    fit: LinearFit,
    waves: TrigTable,
    training: Array | None,
    standardize: bool,
) -> Iterator[tuple[slice, Array, Array]]:
    """For each block of K frequencies: its place, the power (R, K) and its divisor.

    The divisor is the mean power of ``training`` (R, L, N), or else the exact mean.
    """
    if isinstance(kind, Custom):
        expected = np.ones((1, 1))
        if training is not None:
            expected = kind.power(training, waves.frequency).mean(axis=1)
        elif standardize:
            expected = kind.expected(fit, waves.frequency)
        yield slice(None), kind.power(fit.residuals, waves.frequency)[:, 0], expected
        return

    series = all_series(kind, fit, training)
    for place, tile in fastest_tiles(fit, waves, len(series) * series.shape[1]):
        yield place, *tile_power(kind, fit, tile, series, standardize)


def all_series(kind: Quadratic, fit: LinearFit, training: Array | None) -> Array:
    """(R, 1 + L, N): the weighted residuals, then the training series weighted alike."""
    series = kind.series(fit)
    return series if training is None else np.concatenate([series, kind.series(fit, training)], 1)


def tile_power(
    kind: Quadratic, fit: LinearFit, tile: Tile, series: Array, standardize: bool
) -> tuple[Array, Array]:
    """The power (R, K) of `all_series` in one tile, and its divisor."""
    form = kind.form(fit, tile)
    powers = quadratic(form, packed(tile.sums(series)))
    power, divisor = powers[:, 0], np.ones((1, 1))
    if series.shape[1] > 1:
        divisor = np.where((mean := powers[:, 1:].mean(axis=1)) == 0, 1.0, mean)
    elif standardize:
        divisor = kind.expected(fit, tile)
    if isinstance(tile, FourierTile):  # sum directly where a transform's error would be magnified
        fragile = np.flatnonzero(~well_conditioned(form))
        divisor = np.broadcast_to(divisor, power.shape).copy()
        for block in blocks(len(fragile), _DIRECT_AT_ONCE):
            own = fragile[block]
            direct = Tile(tile.time, tile.frequency[own])
            power[:, own], divisor[:, own] = tile_power(kind, fit, direct, series, standardize)
    return power, divisor


def power_at(
    kind: Quadratic,
    fit: LinearFit,
    waves: TrigTable,
    index: Array,
    training: Array | None,
    standardize: bool,
) -> Array:
    """The standardized power (R, K) of each series at its own indices (R, K) of the grid."""
    tile = OwnTile(waves.time, waves.frequency[index])
    return np.divide(*tile_power(kind, fit, tile, all_series(kind, fit, training), standardize))


def periodogram(
    kind: Quadratic | Custom,
    fit: LinearFit,
    waves: TrigTable,
    training: Array | None,
    standardize: bool,
) -> tuple[Array, Array]:
    """The power (R, F) and its divisor (R, F)."""
    power, expected = np.empty((2, len(fit), len(waves.frequency)))
    for place, *parts in tiles_of_power(kind, fit, waves, training, standardize):
        power[:, place], expected[:, place] = parts
    return power, expected


def highest(tiles: Iterator[tuple[slice, Array, Array]], searched: Array) -> tuple[Array, Array]:
    """The maximum (R,) of the standardized power and its index, holding one tile at a time."""
    values, indices = [], []
    for place, power, expected in tiles:
        ratio = power / expected
        ratio[:, ~searched[place]] = -np.inf
        index = ratio.argmax(axis=1)
        values.append(ratio[np.arange(len(ratio)), index])
        indices.append(index + (place.start or 0))
    best = np.argmax(values, axis=0)[None]
    value, index = (np.take_along_axis(np.array(x), best, axis=0)[0] for x in (values, indices))
    return value, index
