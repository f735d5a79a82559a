"""Which observed variables of a model hold the velocities, and which points each holds."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.model.graph.batched import evaluate
from threesd_bayes.model.graph.marks import Built, marked
from threesd_bayes.model.graph.rewrites import lowered

_SINGLE_PRECISION = 4 * float(np.finfo(np.float32).eps)
"""The relative error allowed in a conversion, as the values may have been stored in float32."""
_FEWEST_SPARE_POINTS = 3
"""Points beyond one for each instrument: one gives the unit, and the others confirm it."""


@dataclass(frozen=True, eq=False)
class Conversion:
    """How a model's values x stand for velocities in m/s: v = rv + unit (x - observed)."""

    unit: float
    """The model's unit, in m/s."""
    observed: Array
    """(N,): the model's values of the data."""
    rv: Array

    @property
    def zero(self) -> Array:
        """(N,): the velocity that the model calls zero, which is one for each instrument."""
        return self.rv - self.unit * self.observed


@dataclass(frozen=True, eq=False)
class Velocities:
    """One variable for all N points, or several that share them out."""

    places: dict[Variable, Array]
    """For each variable, the point of the data that each of its elements is."""
    conversion: Conversion | None = None
    """None if the variables hold the velocities as they are."""

    @property
    def variables(self) -> list[Variable]:
        """The observed variables that hold velocities, in the model's order."""
        return list(self.places)

    @property
    def unit(self) -> float:
        """The model's unit of velocity, in m/s."""
        return self.conversion.unit if self.conversion else 1.0

    def split(self, series: Array) -> dict[str, Array]:
        """Each variable's values (R, n) by name, from velocities (R, N) in m/s."""
        if own := self.conversion:
            series = own.observed + (series - own.rv) / own.unit
        return {variable.name: series[:, place] for variable, place in self.places.items()}

    def join(self, values: Mapping[str, Array]) -> Array:
        """The inverse of `split`."""
        series, own = self.in_order(values), self.conversion
        return own.rv + own.unit * (series - own.observed) if own else series

    def in_order(self, values: Mapping[str, Array]) -> Array:
        """Any numbers (..., n) of each variable's points, as (..., N) in the order of the data."""
        order = np.argsort(np.concatenate(list(self.places.values())))
        return np.concatenate([values[v.name] for v in self.places], axis=-1)[..., order]


def observed_values(model: pm.Model, variable: Variable) -> Array:
    """The values that were given to an observed variable as ``observed=``."""
    return evaluate(lowered([model.rvs_to_values[variable]])[0])


def require_model(model: Any) -> None:
    """Refuse what is no PyMC model."""
    if not isinstance(model, pm.Model):
        raise TypeError(
            f"model must be a pm.Model, not {type(model).__name__}. Build one with "
            "null_model(data, ...)."
        )


def find_velocities(data: RVData, model: Any) -> Velocities:
    """The observed variables that hold ``data.rv``. A model of other data is refused."""
    require_model(model)
    if not model.observed_RVs:
        raise ValueError(
            "The model has no observed variable. Give one observed=data.rv; a likelihood that is "
            "only a pm.Potential cannot be simulated."
        )
    builds = marked(model.observed_RVs, Built)
    for _, built in builds:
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
    # The priors of `null_model` are scaled to the very velocities that it was given.
    converted = [] if builds else list(_converted(data, seen))
    if len(converted) == 1:
        return converted[0]
    if converted:
        names = sorted({v.name for each in converted for v in each.places})
        raise ValueError(
            f"It is unclear which of {names} hold the velocities. Let those observe data.rv itself."
        )
    for variable, x in seen.items():
        if x.shape != data.rv.shape and np.isin(data.rv, x).all():
            raise ValueError(
                f"{variable.name!r} holds the velocities in an array of shape {x.shape}. Observe "
                f"them alone, with shape {data.rv.shape}, and any other series in a variable of "
                "its own."
            )
    held = ", ".join(f"{v.name!r} with {values.size} values" for v, values in seen.items())
    raise ValueError(
        f"The model was built on other data: it observes {held}, which are not these {len(data)} "
        "velocities, in any unit or less any constant for each instrument. Rebuild it with "
        "observed=data.rv, or with variables that between them observe each point once. A trend "
        "or a planet belongs in its mean."
    )


def _converted(data: RVData, seen: Mapping[Variable, Array]) -> Iterator[Velocities]:
    """Each way in which one variable, or one for each instrument, holds converted velocities."""
    instruments = [np.flatnonzero(data.instrument == name) for name in data.instruments]
    if len(data) - len(instruments) < _FEWEST_SPARE_POINTS:
        return
    for places in [[np.arange(len(data))], instruments][: len(instruments)]:
        fitting = ([v for v, x in seen.items() if x.shape == place.shape] for place in places)
        for variables in product(*fitting):
            if len(set(variables)) == len(places):
                found = Velocities(dict(zip(variables, places, strict=True)))
                observed = found.in_order({v.name: seen[v] for v in variables}).astype(float)
                if unit := _unit(data.rv, observed, instruments):
                    yield Velocities(found.places, Conversion(unit, observed, data.rv))


def _unit(rv: Array, observed: Array, instruments: list[Array]) -> float | None:
    """The positive u for which rv - u observed is constant within each instrument, if any."""
    v, x = (np.concatenate([y[i] - y[i].mean() for i in instruments]) for y in (rv, observed))
    if not v @ x > 0:
        return None
    for unit in (1.0, 1000.0, float(v @ x / (x @ x))):  # m/s and km/s are kept exact
        size = max(np.abs(rv).max(), unit * np.abs(observed).max())
        if np.abs(v - unit * x).max() <= _SINGLE_PRECISION * size:
            return unit
    return None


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
