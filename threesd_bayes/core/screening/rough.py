"""Screening by the whole periodogram in float32, with an allowance for every error in it.

This serves what has no common form to be bounded by: a coloured noise or a non-linear nuisance
fitted to each series, and a divisor made of training series. `RoughScreen.bound` gives an upper
bound at each frequency, and `exact_maximum` goes from those to the float64 maximum.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.covariance.base import Covariance, Dense, Diagonal
from threesd_bayes.core.fit.least_squares import LinearFit
from threesd_bayes.core.kernels import dense
from threesd_bayes.core.kernels.compiler import kernel
from threesd_bayes.core.kernels.trig import OwnTile, pair_entries, pair_gram
from threesd_bayes.core.periodogram.fast_sums import FourierSums
from threesd_bayes.core.periodogram.power import (
    LombScargle,
    Whitened,
    all_series,
    fastest_tiles,
    highest,
    tile_power,
)
from threesd_bayes.core.screening.bounds import Screen

_ENTRIES = 2**18  # in the waves of one exact evaluation, so that they stay in the cache
_ROUNDING = np.float32(1e-4)  # of a recursion in float32: a thousand units of its last place
_ZERO, _HALF, _ONE, _INFINITE = map(np.float32, (0, 0.5, 1, np.inf))

# Most series are settled by their highest bound, so the rounds evaluate 1, 3, 9, 27 and 81 each.
_GROWTH, _WIDEST_ROUND = 3, 81
# With over a quarter of the grid open after the round of 9, the whole periodogram is cheaper.
_OPEN_SHARE, _PATIENCE = 0.25, 9
_WHOLE_AT_ONCE = 32  # series whose whole periodograms share each tile of waves

# The waves of a large grid are made anew for each block of series, so a block may grow to
# (numbers, series) of any of these sizes for more series to share them.
_BLOCKS = (2**21, 2**21), (2**24, 128), (2**26, 64)
_BOUND_ENTRIES = 2**22  # bounds that are held at once
# The most pairs of epochs for a float32 transform over them, and the most pairs times frequencies.
# Its tables then take about 30 MB. With more epochs, a batch has too few matrices for the lanes.
_MOST_PAIRS, _MOST_PAIR_WAVES = 2**17, 2**31


@kernel
def _open_bounds(bounds: Array, members: Array, levels: Array, out: Array) -> Array:
    """Count the ``bounds`` (R, F) of some ``members`` (S,) that reach their ``levels`` (S,).

    Returns the counts (S,), and fills ``out`` (S, K) with the indices of the highest such bounds.
    """
    counts = np.zeros(len(members), np.intp)
    for i in range(len(members)):
        row, places, count = bounds[members[i]], out[i], 0
        for f in range(len(row)):
            if row[f] >= levels[i]:
                k = min(count, len(places) - 1)
                if count < len(places) or row[f] > row[places[k]]:
                    while k and row[places[k - 1]] < row[f]:
                        places[k], k = places[k - 1], k - 1
                    places[k] = f
                count += 1
        counts[i] = count
        for k in range(count, len(places)):
            places[k] = places[0]
    return counts


def exact_maximum(
    screen: Screen, fit: LinearFit, series: Array, bounds: Array
) -> tuple[Array, Array]:
    """The maximum (R,) and its index, from ``bounds`` (R, F) that are overwritten.

    ``series`` (R, 1 + L, N) are the weighted ones. Ever more of the highest bounds are evaluated,
    until none reaches the best value. Where that would take too many, or a value is found above
    its bound, the whole periodogram is computed.
    """
    waves, size = screen.waves, len(screen.searched)
    np.copyto(bounds, np.inf, where=np.isnan(bounds))
    bounds[:, ~screen.searched] = -np.inf
    value, index = np.full(len(fit), -1.0), np.zeros(len(fit), dtype=np.intp)
    members, places = np.arange(len(fit)), bounds.argmax(axis=1)[:, None]
    whole = np.zeros(len(fit), dtype=bool)
    while len(members):
        for block in blocks(len(members), max(_ENTRIES // (places.shape[1] * len(waves.time)), 1)):
            rows, own = members[block], places[block]
            part, tile = fit.take(rows), OwnTile(waves.time, waves.frequency[own])
            exact = np.divide(
                *tile_power(screen.kind, part, tile, series[rows], screen.standardize)
            )
            whole[rows] |= ~(exact <= bounds[rows[:, None], own]).all(axis=1)
            bounds[rows[:, None], own] = -np.inf
            best = np.arange(len(rows)), exact.argmax(axis=1)
            higher = exact[best] > value[rows]
            value[rows[higher]], index[rows[higher]] = exact[best][higher], own[best][higher]
        members = members[~whole[members] & (bounds.max(axis=1)[members] >= value[members])]
        width = min(_GROWTH * places.shape[1], _WIDEST_ROUND)
        places = np.empty((len(members), width), dtype=np.intp)
        counts = _open_bounds(bounds, members, value[members], places)
        whole[members] = many = (counts > _OPEN_SHARE * size) & (width > _PATIENCE)
        members, places = members[~many], places[~many, : min(width, counts.max(initial=1))]
    for block in blocks(int(whole.sum()), _WHOLE_AT_ONCE):
        rows = np.flatnonzero(whole)[block]
        part = fit.take(rows)
        tiles = (
            (place, *tile_power(screen.kind, part, tile, series[rows], screen.standardize))
            for place, tile in fastest_tiles(part, waves, len(rows) * series.shape[1])
        )
        value[rows], index[rows] = highest(tiles, screen.searched)
    return value, index


@kernel
def _whitened_forms(gram: Array, floor: Array, absorbed: Array, errors: Array, out: Array) -> None:
    """Fill ``out`` (R, 4, F) with the entries of ``A^-1 / 2``, and ``1 - E trace(A) / det(A)``.

    ``A = G - sum_p a[p] a[p]'``, for G in ``gram`` (R, 3, F) and a in ``absorbed`` (R, P, 2, F). E
    bounds the error of A, from ``errors`` (R, P) of a and ``floor`` (R,) of G. The true form is at
    most the computed one over that last factor, which is 0 where nothing is known.
    """
    for r in range(len(out)):
        own = gram[min(r, len(gram) - 1)]
        cc, cs, ss, error_bound = out[r, 0], out[r, 1], out[r, 2], out[r, 3]
        for k in range(len(cc)):
            error_bound[k] = _ROUNDING * (own[0, k] + own[2, k]) + floor[min(r, len(floor) - 1)]
        for i in range(3):
            for k in range(len(cc)):
                out[r, i, k] = own[i, k]
        for p in range(absorbed.shape[1]):
            cos, sin, error = absorbed[r, p, 0], absorbed[r, p, 1], errors[r, p]
            for k in range(len(cc)):
                c, s = cos[k], sin[k]
                cc[k], cs[k], ss[k] = cc[k] - c * c, cs[k] - c * s, ss[k] - s * s
                error_bound[k] += (error + error) * (abs(c) + abs(s) + error)
        for k in range(len(cc)):
            a, b, c = cc[k], cs[k], ss[k]
            det = a * c - b * b
            scale = _HALF / det
            sound = (det > error_bound[k] * (a + c)) & (a > _ZERO)
            error_bound[k] = _ONE - error_bound[k] * (a + c) * (scale + scale) if sound else _ZERO
            cc[k], cs[k], ss[k] = c * scale, -b * scale, a * scale


@kernel
def _highest_ratios(forms: Array, sums: Array, errors: Array, out: Array) -> None:
    """Fill ``out`` (R, F) with the most that the power can be, over the least that its divisor can.

    If sums z are off by at most E, the root of ``z' Q z`` is off by at most ``E sqrt(trace Q)``.
    ``forms`` (R, 4, F) is laid out as by `_whitened_forms`. ``sums`` (R, 1 + L, 2, F) are those of
    the series and its L training series, whose mean power is the divisor; ``errors`` (R, 1 + L)
    holds E.
    """
    count, total = sums.shape[1], np.empty(out.shape[1], np.float32)
    for r in range(len(out)):
        form, most, spread = forms[min(r, len(forms) - 1)], out[r], _ZERO
        cc, cs, ss, known = form[0], form[1], form[2], form[3]
        for k in range(len(most)):
            total[k] = _ZERO
        for m in range(1, count):
            cos, sin, spread = sums[r, m, 0], sums[r, m, 1], spread + errors[r, m] * errors[r, m]
            for k in range(len(most)):
                total[k] += (
                    cos[k] * (cc[k] * cos[k] + cs[k] * (sin[k] + sin[k])) + ss[k] * sin[k] * sin[k]
                )
        # The root of a form, and of a sum of forms, obeys the triangle inequality.
        cos, sin, error = sums[r, 0, 0], sums[r, 0, 1], errors[r, 0] * errors[r, 0]
        for k in range(len(most)):
            power = abs(
                cos[k] * (cc[k] * cos[k] + cs[k] * (sin[k] + sin[k])) + ss[k] * sin[k] * sin[k]
            )
            square = error * (cc[k] + ss[k])
            power += square + np.sqrt(np.float32(4) * square * power)
            most[k] = power / (known[k] * known[k]) if known[k] > _ZERO else _INFINITE
        for k in range(len(most) if count > 1 else 0):
            least = np.sqrt(abs(total[k])) - np.sqrt(spread * (cc[k] + ss[k]))
            most[k] = (
                most[k] * np.float32(count - 1) / (least * least) if least > _ZERO else _INFINITE
            )


class RoughScreen(Screen):
    """Finds the maxima of any batch of fits, with or without training series."""

    def __call__(self, fit: LinearFit, training: Array | None) -> tuple[Array, Array] | None:
        """The maximum (R,) and its index in the grid, or None if the grid is too large."""
        series = all_series(self.kind, fit, training)
        whitened = isinstance(self.kind, Whitened)
        entries = len(self.searched) * (2 * series.shape[1] + 2 * whitened * fit.basis.shape[1] + 8)
        if entries > _BLOCKS[-1][0]:
            return None
        step = max(min(room // entries, most) for room, most in _BLOCKS)
        bounds = np.empty(
            (min(max(_BOUND_ENTRIES // len(self.searched), step), len(fit)), len(self.searched)),
            np.float32,
        )
        found = []
        for first in range(0, len(fit), len(bounds)):
            members = slice(first, first + len(bounds))
            part, own = fit.take(members), series[members]
            for start in range(0, len(part), step):
                few = slice(start, min(start + step, len(part)))
                self.bound(part.take(few), own[few], bounds[few])
            found.append(exact_maximum(self, part, own, bounds[: len(part)]))
        return np.concatenate([x for x, _ in found]), np.concatenate([i for _, i in found])

    def _sums(self, series: Array) -> tuple[Array, Array]:
        """The sums (R, M, 2, F) of series (R, M, N), and the most (R, M) that a pair is off."""
        flat = series.reshape(-1, series.shape[2]).astype(np.float32)
        errors = np.abs(flat).sum(axis=1) * np.float32(self.sums.tolerance / flat.shape[1] ** 0.5)
        sums = self.sums.sums(flat).reshape(*series.shape[:2], 2, len(self.searched))
        return sums, errors.reshape(series.shape[:2])

    @cached_property
    def _plain(self) -> tuple[Array, Array]:
        """For Lomb-Scargle: the forms (1, 4, F) of the power, and (3, F) of its mean."""
        assert isinstance(self.kind, LombScargle)
        pairs = [self.kind.forms(tile) for _, tile in self.waves.summing_tiles(1)]
        form, mean = (np.concatenate(parts, axis=2) for parts in zip(*pairs, strict=True))
        form = np.concatenate([form, np.full_like(form[:, :1], 1 - _ROUNDING)], axis=1)
        return form.astype(np.float32), mean[0].astype(np.float32)

    @cached_property
    def _doubled(self) -> FourierSums:
        return FourierSums(self.waves.doubled())

    @cached_property
    def _paired(self) -> list[FourierSums]:
        return [FourierSums(waves) for waves in self.waves.paired()]

    def _dense_gram(self, covariance: Dense) -> tuple[Array, Array]:
        """`_gram` by `FourierTile.matrix_gram`'s method, in float32."""
        entries = pair_entries(dense.inverses(covariance.root)).astype(np.float32)
        apart, together = (each.sums(entries) for each in self._paired)
        each_term = self._paired[0].tolerance / entries.shape[1] ** 0.5
        error = np.abs(entries).sum(axis=1) * np.float32(2 * each_term)  # of the two transforms
        return pair_gram(apart[:, 0], together[:, 0], together[:, 1]), error

    def _over_tiles(self, gram: Callable[..., Array], covariance: Covariance) -> Array:
        """``gram(covariance, tile)`` (R, 3, F) on the whole grid."""
        waves, count = self.waves, covariance.full_matrices
        tiles = waves.summing_tiles(count, count) if count else waves.tiles(np.float32)
        parts = [gram(covariance, tile) for _, tile in tiles]
        return np.concatenate(parts, axis=2, dtype=np.float32)

    def _gram(self, covariance: Covariance) -> tuple[Array, Array]:
        """``T' C^-1 T`` (R, 3, F), and the part (R,) of its error that is the same everywhere."""
        waves = self.waves
        few = len(waves.time) ** 2 / 2 <= min(_MOST_PAIRS, _MOST_PAIR_WAVES / len(waves.frequency))
        if isinstance(covariance, Dense) and waves.step is not None and few:
            return self._dense_gram(covariance)
        weight = 1 / covariance.variance
        half = (weight.sum(axis=1) / 2).astype(np.float32)
        if not isinstance(covariance, Diagonal) or self.waves.step is None:
            gram = self._over_tiles(lambda own, tile: own.gram(tile, True), covariance)
            return gram, half * _ROUNDING / 2
        cos, sin = self._doubled.sums(weight / 2).swapaxes(0, 1)
        gram = np.stack([half[:, None] + cos, sin, half[:, None] - cos], axis=1)
        return gram, half * np.float32(self._doubled.tolerance / weight.shape[1] ** 0.5)

    def bound(self, fit: LinearFit, series: Array, out: Array) -> None:
        """Fill ``out`` (R, F) with upper bounds of the standardized power."""
        if isinstance(kind := self.kind, Whitened):
            basis = np.broadcast_to(fit.weighted_basis, (len(fit), *fit.basis.shape[1:]))
            forms = np.empty((len(fit), 4, len(self.searched)), np.float32)
            _whitened_forms(*self._gram(fit.covariance), *self._sums(basis), forms)
            _highest_ratios(forms, *self._sums(series), out)
            return
        forms, (cc, cs, ss) = self._plain
        _highest_ratios(forms, *self._sums(series), out)
        if self.standardize and series.shape[1] == 1:
            noise = fit.covariance if fit.noise is None else fit.noise
            gram = self._over_tiles(kind.noise_gram, noise)
            error_bound = _ROUNDING * (cc + ss)
            mean = np.einsum(
                "rik,ik->rk", gram, np.stack([cc - error_bound, 2 * cs, ss - error_bound])
            )
            mean -= (series.shape[2] * noise.variance[:, :1]).astype(np.float32) * error_bound
            with np.errstate(all="ignore"):  # a mean that may be zero leaves the power unbounded
                out /= np.maximum(mean, 0) * fit.scale[:, None].astype(np.float32)
