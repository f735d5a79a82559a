"""`star_model` as it was when searches were stored in format 3.

A stored search builds its model again from the arguments, and must get the very one that it had.
That model had a free trend and no spots of unknown period, kept its own spots and slopes beside the
user's, and took each whole Julian day for a night. Neither it nor `null_model` set failed exposures
aside.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pymc as pm

from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.data.activity import centred
from threesd_bayes.model import star, star_activity, star_noise
from threesd_bayes.model.build import build_model, checked_parts, recipe_of
from threesd_bayes.model.noise import White
from threesd_bayes.model.nuisance import Polynomial
from threesd_bayes.model.parts import Part
from threesd_bayes.model.star_activity import slopes_on
from threesd_bayes.model.star_rotation import nightly_series
from threesd_bayes.model.star_spots import known_spots

_NIGHT = 0.4  # days


@dataclass(frozen=True, eq=False, repr=False)
class _Cycle(star_activity.Cycle):
    def columns(self, data: RVData) -> Array:
        values, days = centred(data, self.name), np.floor(data.time)
        out, known = np.zeros(len(data)), np.isfinite(values)
        for instrument in data.instruments:
            own = data.instrument == instrument
            nights, which = np.unique(days[own & known], return_inverse=True)
            means = np.bincount(which, values[own & known]) / np.bincount(which)
            lag = days[own, None] - nights
            weights = np.exp(-((lag / 300) ** 2) / 2) * (lag != 0)
            out[own] = weights @ means / (weights.sum(axis=1) + 0.1)
        return out[None]

    def period(self, data: RVData) -> float:
        return star_activity.best_period(data, data.time, data.instrument, centred(data, self.name))


def _cycle_in(data: RVData, names: Sequence[str]) -> _Cycle | None:
    shown = {}
    for name in names if np.ptp(data.time) >= 900 else ():
        values, (slow,) = centred(data, name), _Cycle(name).columns(data)
        known = np.isfinite(values)
        if len(np.unique(np.floor(data.time[known]))) >= 20 and slow[known].any():
            shown[name] = np.corrcoef(values[known], slow[known])[0, 1]
    best = max(sorted(shown), key=shown.__getitem__, default=None)
    return _Cycle(best) if best is not None and shown[best] > 0.4 else None


def star_model(data: RVData, **arguments: Any) -> pm.Model:
    """From the arguments of a stored recipe."""
    means, noises = (checked_parts(arguments[role], role) for role in ("nuisance", "noise"))
    trend = Polynomial(int(np.clip(len(data) // 5 - len(data.instruments), 0, 2)))
    room = star.room_for_slopes(data)
    given = arguments["indicators"]
    listed = [given] if isinstance(given, str) else given
    names = star.default_indicators(data) if listed is None else list(dict.fromkeys(listed))
    names = [name for name in names if slopes_on(data, [name])]
    slopes, cycle = slopes_on(data, names), _cycle_in(data, names)
    slow: list[Part] = [cycle] if cycle and room > len(slopes) else []
    means = [*star.unless_given(trend, Polynomial, means), *slopes, *means, *slow]

    period, series = arguments["rotation_period"], nightly_series(data, names)
    rotation, _, lasting = known_spots(data, period, series, arguments["light_curve"])
    noises = [
        *star.unless_given(star_noise.white(data), White, noises),
        *rotation,
        *star_noise.background(data, bool(np.mean(np.diff(data.time) < _NIGHT) > 0.1)),
        *noises,
    ]
    if np.ptp(data.time) > 2 * star_noise.YEAR:
        noises += star_noise.cycle(data, cycle.period(data) if cycle else None)
    recipe = recipe_of("star_model", **arguments)
    return build_model(data, reduce(add, means), reduce(add, noises), lasting, recipe, False)


def null_model(data: RVData, **arguments: Any) -> pm.Model:
    """From the arguments of a stored recipe."""
    recipe = recipe_of("null_model", **arguments)
    return build_model(data, **arguments, recipe=recipe, sets_aside=False)
