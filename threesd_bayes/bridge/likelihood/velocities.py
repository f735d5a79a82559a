"""Which observed variables of a model hold the velocities, and which points each holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph import Variable

from threesd_bayes.bridge.graph.batched import evaluate
from threesd_bayes.bridge.graph.marks import Built, marked
from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData


@dataclass(frozen=True, eq=False)
class Velocities:
    """One variable for all N points, or several that share them out."""

    places: dict[Variable, Array]
    """For each variable, the point of the data that each of its elements is."""

    @property
    def variables(self) -> list[Variable]:
        """The observed variables that hold velocities, in the model's order."""
        return list(self.places)

    def split(self, series: Array) -> dict[str, Array]:
        """Each variable's share (R, n) of series (R, N), by name."""
        return {variable.name: series[:, place] for variable, place in self.places.items()}

    def join(self, values: Mapping[str, Array]) -> Array:
        """The inverse of `split`."""
        order = np.argsort(np.concatenate(list(self.places.values())))
        return np.concatenate([values[v.name] for v in self.places], axis=-1)[..., order]


def observed_values(model: pm.Model, variable: Variable) -> Array:
    """The values that were given to an observed variable as ``observed=``."""
    return evaluate(model.rvs_to_values[variable])


def find_velocities(data: RVData, model: Any) -> Velocities:
    """The observed variables that hold ``data.rv``. A model of other data is refused."""
    if not isinstance(model, pm.Model):
        raise TypeError(
            f"model must be a pm.Model, not {type(model).__name__}. Build one with "
            "null_model(data, ...)."
        )
    if not model.observed_RVs:
        raise ValueError(
            "The model has no observed variable. Give one observed=data.rv; a likelihood that is "
            "only a pm.Potential cannot be simulated."
        )
    for _, built in marked(model.observed_RVs, Built):
        _require_same_sampling(data, built.data)

    seen = {variable: observed_values(model, variable) for variable in model.observed_RVs}
    whole = {v: values for v, values in seen.items() if values.shape == data.rv.shape}
    matches = [v for v, values in whole.items() if _equal(values, data.rv).all()]
    if len(matches) > 1:
        raise ValueError(
            f"The model observes the velocities twice, in {[v.name for v in matches]}. Keep one."
        )
    if matches:
        return Velocities({matches[0]: np.arange(len(data))})
    if any(np.array_equal(np.sort(x), np.sort(data.rv)) for x in whole.values()):
        raise ValueError(
            "The model was built on the velocities in another order: RVData sorts by time. Build "
            "it from data.rv, data.time and data.rv_err, not from the original arrays."
        )
    equal = {v: _equal(x[:, None], data.rv) for v, x in seen.items() if x.ndim == 1 and x.size}
    shares = {variable: same for variable, same in equal.items() if same.any(axis=1).all()}
    if sum(map(len, shares.values())) == len(data):
        return Velocities(_shared_out(data, shares))
    held = ", ".join(f"{v.name!r} with {values.size} values" for v, values in seen.items())
    raise ValueError(
        f"The model was built on other data: it observes {held}, which are not these {len(data)} "
        "velocities in m/s. Rebuild it with observed=data.rv, or with variables that between them "
        "observe each point once."
    )


def _equal(first: Array, second: Array) -> Array:
    """Elementwise equality, up to the rounding of a conversion of units."""
    return np.abs(first - second) <= 1e-12 * np.abs(second)


def _shared_out(data: RVData, shares: dict[Variable, Array]) -> dict[Variable, Array]:
    """For each variable, the points of the data that its n elements observe.

    ``shares`` says for each element which of the N velocities equal it, as booleans (n, N).
    """
    places = {variable: _place(data, same) for variable, same in shares.items()}
    taken = np.zeros(len(data), dtype=bool)
    for _ in range(len(shares)):  # a point that one variable has settled is no other's
        for place in places.values():
            taken[[] if place is None else place] = True
        unsettled = [variable for variable, place in places.items() if place is None]
        places |= {variable: _place(data, shares[variable] & ~taken) for variable in unsettled}
    found = {variable: place for variable, place in places.items() if place is not None}
    if len(np.unique([i for place in found.values() for i in place])) < len(data):
        raise ValueError(
            f"It is unclear which points {[v.name for v in shares]} observe, as some velocities "
            "are equal or are observed twice. Give each variable the points of one instrument of "
            "the data, in order of time, or use one variable with observed=data.rv."
        )
    return found


def _place(data: RVData, same: Array) -> Array | None:
    """The points (n,) that a variable observes, or None if its matches (n, N) leave a choice.

    Tried in turn: one instrument's points, consecutive points, and any points in order of time.
    """
    count, size = same.shape
    elements = np.arange(count)
    instruments = [np.flatnonzero(data.instrument == name) for name in data.instruments]
    runs = [start + elements for start in np.flatnonzero(same[0, : size - count + 1])]
    for options in (instruments, runs):
        fitting = [
            place for place in options if len(place) == count and same[elements, place].all()
        ]
        if len(fitting) == 1:
            return fitting[0]
    earliest, latest = _in_order(same), size - 1 - _in_order(same[::-1, ::-1])[::-1]
    if np.array_equal(earliest, latest) and earliest[-1] < size:
        return earliest
    return same.argmax(axis=1) if (same.sum(axis=1) == 1).all() else None


def _in_order(same: Array) -> Array:
    """The earliest increasing points (n,) among the matches (n, N); N or more if none is left."""
    place, start = [], 0
    for row in same:
        start += int(np.append(row[start:], True).argmax()) + 1
        place.append(start - 1)
    return np.array(place)


def _require_same_sampling(data: RVData, built: RVData) -> None:
    shared = set(data.indicators) & set(built.indicators)
    pairs = {name: (getattr(data, name), getattr(built, name)) for name in ("time", "rv_err")}
    pairs |= {name: (data.indicators[name], built.indicators[name]) for name in shared}
    differing = [name for name, (a, b) in pairs.items() if not _same(a, b)]
    if not np.array_equal(data.instrument, built.instrument):
        differing.append("instrument")
    if differing:
        raise ValueError(
            f"The model was built on other data: {differing[0]!r} differs. Call null_model again "
            "with these data."
        )


def _same(a: Array | None, b: Array | None) -> bool:
    return a is b if a is None or b is None else np.array_equal(a, b, equal_nan=True)
