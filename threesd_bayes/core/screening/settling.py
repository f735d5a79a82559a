"""From upper bounds of a periodogram to its exact maximum."""

import numpy as np

from threesd_bayes.core.arrays import Array, blocks, kernel
from threesd_bayes.core.linear import Fit
from threesd_bayes.core.periodograms import highest, tile_power
from threesd_bayes.core.screening.reference import Screen
from threesd_bayes.core.waves import OwnTile

_ENTRIES = 2**18  # in the waves of one exact evaluation


@kernel
def _open(bounds: Array, members: Array, levels: Array, out: Array) -> Array:
    """How many bounds of each member reach its level; ``out`` (R, K) gets the highest of them."""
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


def settle(screen: Screen, fit: Fit, series: Array, bounds: Array) -> tuple[Array, Array]:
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
        width = min(3 * places.shape[1], 81)
        places = np.empty((len(members), width), dtype=np.intp)
        counts = _open(bounds, members, value[members], places)
        whole[members] = many = (counts > size // 4) & (width > 9)
        members, places = members[~many], places[~many, : min(width, counts.max(initial=1))]
    for block in blocks(int(whole.sum()), 32):
        rows = np.flatnonzero(whole)[block]
        part = fit.take(rows)
        tiles = (
            (place, *tile_power(screen.kind, part, tile, series[rows], screen.standardize))
            for place, tile in waves.tiles()
        )
        value[rows], index[rows] = highest(tiles, screen.searched)
    return value, index
