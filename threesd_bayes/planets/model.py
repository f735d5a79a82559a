"""A system as terms of a PyMC model, and the planets that a user wrote as such terms."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count, islice
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.model.graph.internals import toposort
from threesd_bayes.model.graph.marks import mark, marked, meaning_of
from threesd_bayes.model.graph.priors import lineage
from threesd_bayes.model.nuisance.keplerian import KIPPING, Keplerian, KnownOrbit
from threesd_bayes.model.nuisance.terms import Guess, Nuisance
from threesd_bayes.model.null.editing import with_term
from threesd_bayes.model.null.plain import plain
from threesd_bayes.model.parts import Builder, slug
from threesd_bayes.planets import kepler
from threesd_bayes.planets.jumps import Jump
from threesd_bayes.planets.kepler import AMPLITUDE, FREQUENCY, PHASE, H, K
from threesd_bayes.planets.system import Companion
from threesd_bayes.planets.system_fit import WIDE, LinearOrbits

_PRIOR_WIDTH = 0.3
"""Of the frequency's prior, in cycles over the span: the signal stays on its own peak."""
_WIDEST = 0.5
"""The most for that prior, in the logarithm of the period."""
_WELL_KNOWN = 0.15
"""An eccentricity whose prior would be wider than this keeps the default one."""


def _wide(builder: Builder, name: str, centre: Array, width: Array | float) -> Variable:
    """A linear parameter, under the first such name that the model does not have."""
    taken, prior = pm.modelcontext(None).named_vars, pm.Normal.dist(centre, width)
    while (own := builder.unique(name)) in taken:
        continue
    return builder.parameter(own, None, lambda: prior, shape=np.shape(centre), wide=True)


@dataclass(frozen=True, eq=False, repr=False)
class _Linear(Nuisance):
    """Planets to first order about their fit."""

    orbits: LinearOrbits

    def build(self, builder: Builder, guess: Guess) -> Variable:
        signal, columns = self.orbits
        if not len(columns):
            return pt.as_tensor(signal)
        return signal + pt.dot(_wide(builder, "orbit_steps", np.zeros(len(columns)), 1), columns)


@dataclass(frozen=True, eq=False, repr=False)
class _Outliers(Nuisance):
    """An offset for each of some points, which leaves them no say in any other parameter."""

    index: Array
    """(O,)"""
    sizes: Array
    """(O,): how far out each one lies, in m/s."""

    def build(self, builder: Builder, guess: Guess) -> Variable:
        offsets = _wide(builder, "outliers", self.sizes, 3 * np.abs(self.sizes) + builder.scatter)
        return pt.dot(offsets, (self.index[:, None] == np.arange(len(builder.data))) * 1.0)


@dataclass(frozen=True, eq=False, repr=False)
class _Jump(Nuisance):
    """A change of one instrument's zero point, of any size."""

    jump: Jump

    def build(self, builder: Builder, guess: Guess) -> Variable:
        size = _wide(builder, "jump", np.zeros(()), builder.scatter)
        return mark(size * self.jump.column(builder.data), self.jump)


class FittedOrbit(NamedTuple):
    """Marks the term of a search's planet with its row, for the limits that are set beside it."""

    name: str
    known: bool
    accepted: bool
    period: float
    amplitude: float
    eccentricity: float


@dataclass(frozen=True, eq=False, repr=False)
class _Fitted(Nuisance):
    """An orbit whose priors came from these data, so that no search may test it as a known one."""

    orbit: Keplerian
    row: FittedOrbit

    def build(self, builder: Builder, guess: Guess) -> Variable:
        return mark(self.orbit.velocities(builder, builder.unique(str(self.orbit.name))), self.row)


def _fitted(planet: Companion, detected: bool, span: float, prefix: str) -> _Fitted:
    shape = float(planet.orbit[AMPLITUDE]), float(kepler.eccentricity(planet.orbit))
    row = FittedOrbit(planet.name, planet.known, detected, planet.period, *shape)
    return _Fitted(_keplerian(planet, span, prefix), row)


def fitted_orbits(model: pm.Model) -> list[FittedOrbit]:
    """The planets that `with_planets` put in a model, in order of period."""
    rows = (row for _, row in marked(model.observed_RVs, FittedOrbit))
    return sorted(rows, key=lambda row: row.period)


def _is_unused(model: pm.Model, prefix: str) -> bool:
    return not any(f"{prefix}_" in taken for taken in model.named_vars)


def signal_names(model: pm.Model, number: int, taken: Collection[str] = ()) -> list[str]:
    """The first of ``signal1``, ``signal2``... that neither the model uses nor are ``taken``."""
    names = (f"signal{n}" for n in count(1))
    return list(islice((n for n in names if n not in taken and _is_unused(model, n)), number))


def prefixes(model: pm.Model, names: Sequence[str]) -> list[str]:
    """What the variables of the planets with these names begin with, in `with_planets`."""
    written, found = written_orbits(model), list[str]()
    taken = [name.rpartition("::")[2] for name in model.named_vars]
    for name in names:
        options = (slug(name) + (str(n) if n > 1 else "") for n in count(1))
        free = (x for x in options if not any(t.startswith(f"{x}_") for t in taken))
        found.append(name if name in written else next(x for x in free if x not in found))
    return found


def with_parts(data: RVData, model: pm.Model, parts: Sequence[tuple[Nuisance, float]]) -> pm.Model:
    """A copy with more terms. Each comes with the scale in m/s of its amplitudes' priors."""
    guess = Guess(np.empty(0), np.empty(0))
    builds: list[Callable] = [
        partial(x.build, Builder(data, data.rv, scale), guess) for x, scale in parts
    ]
    return with_term(data, model, lambda: sum(build() for build in builds)) if parts else model


def _period_prior(period: float, span: float, most: float) -> object:
    return pm.LogNormal.dist(np.log(period), min(_PRIOR_WIDTH * period / span, most, _WIDEST))


def _keplerian(planet: Companion, span: float, name: str) -> Keplerian:
    """One planet, with the user's priors where there are any, and else wide ones on the fit."""
    orbit, covariance, prior = planet.coordinates, planet.covariance, planet.prior
    period, error = (
        1 / orbit[FREQUENCY],
        np.sqrt(covariance[FREQUENCY, FREQUENCY]) / orbit[FREQUENCY],
    )
    e, shape = float(kepler.eccentricity(orbit)), prior.eccentricity
    width = WIDE * float(np.sqrt(np.trace(covariance[H : K + 1, H : K + 1])))
    eccentricity: object = shape.centre if shape.fixed else None
    if not shape.fixed and width < min(_WELL_KNOWN, e):
        eccentricity = pm.Beta.dist(mu=e, sigma=min(width, np.sqrt(e * (1 - e)) / 2))
    elif not shape.fixed and not prior.tidal:
        eccentricity = pm.TruncatedNormal.dist(
            shape.centre, shape.spread, lower=0, upper=kepler.MOST_ECCENTRIC
        )

    period_prior = _period_prior(period, span, WIDE * error) if error else period
    if prior.frequency is not None and prior.frequency.spread < WIDE * error * orbit[FREQUENCY]:
        centre = prior.frequency.centre
        period_prior = pm.LogNormal.dist(-np.log(centre), prior.frequency.spread / centre)
    if (transit := prior.transit_time) is not None:
        time = transit.centre + planet.epoch
        time_prior = time if transit.fixed else pm.Normal.dist(time, transit.spread)
        return Keplerian(period_prior, eccentricity, transit_time=time_prior, name=name)
    phase = None
    if not prior.circular and width < e:
        slopes = np.array([0, 2 * np.pi, orbit[K] / e**2, -orbit[H] / e**2, 0])
        anomaly = np.angle(np.exp(2j * np.pi * orbit[PHASE]) / (orbit[H] + 1j * orbit[K]))
        phase = pm.VonMises.dist(anomaly, 1 / (WIDE**2 * (slopes @ covariance @ slopes)))
    return Keplerian(period_prior, eccentricity, phase, name=name)


def with_planets(
    data: RVData,
    model: pm.Model,
    planets: Sequence[Companion],
    detected: Sequence[bool],
    wild: Array,
    residuals: Array,
) -> pm.Model:
    """The model with a Keplerian for each planet that it lacks, and a term for each outlier.

    ``wild`` (O,) are the outliers' indices, and ``residuals`` (N,) those of the planets' fit.
    """
    span, left = float(np.ptp(data.time)), float(np.delete(residuals, wild).std())
    names, written = prefixes(model, [planet.name for planet in planets]), written_orbits(model)
    parts: list[tuple[Nuisance, float]] = [
        (_fitted(planet, significant, span, name), planet.coordinates[AMPLITUDE] + left)
        for planet, significant, name in zip(planets, detected, names, strict=True)
        if planet.name not in written
    ]
    parts += [(_Outliers(wild, residuals[wild]), left)] if len(wild) else []
    return with_parts(data, model, parts)


def with_outliers(data: RVData, model: pm.Model, wild: Array) -> pm.Model:
    """The model with a term for each of the points ``wild`` (O,), however far out they lie."""
    part = _Outliers(wild, np.zeros(len(wild)))
    return with_parts(data, model, [(part, 3 * float(np.ptp(data.rv)))] if len(wild) else [])


def jumps_in(model: pm.Model) -> list[Jump]:
    """Those that `with_jumps` put in a model, in order of time."""
    return sorted((jump for _, jump in marked(model.observed_RVs, Jump)), key=lambda x: x.time)


def with_jumps(data: RVData, model: pm.Model, jumps: Sequence[Jump]) -> pm.Model:
    """The model with a term for each jump that it lacks."""
    sound = ~data.failed
    swing = max(np.ptp(data.rv[sound & (data.instrument == x)]) for x in data.instruments)
    return with_parts(
        data, model, [(_Jump(x), 10 * swing) for x in jumps if x not in jumps_in(model)]
    )


def with_linear_orbits(data: RVData, model: pm.Model, orbits: LinearOrbits) -> pm.Model:
    """What `WithPlanets` stands for, as a model. The weights of its columns are ``orbit_steps``."""
    return with_parts(data, model, [(_Linear(orbits), 1.0)])


def written_orbits(model: pm.Model) -> dict[str, dict[str, Any] | None]:
    """By name, each `Keplerian` of a model, as the arguments of a `Planet`.

    None stands for one that no `Planet` can state, or whose variables the model uses elsewhere.
    """
    found: dict[str, dict[str, Any] | None] = {}
    others = [*model.potentials, *model.observed_RVs[1:]]
    terms = sorted(marked(model.observed_RVs, KnownOrbit), key=lambda pair: pair[1].place)
    for term, orbit in terms:
        name, part = orbit.name, orbit.part
        paired = part.transit_time is None and part.amplitude is not None
        shared = lineage(others, lineage([term], model.free_RVs))
        own = {x: getattr(part, x) for x in ("period", "transit_time", "amplitude", "eccentricity")}
        if part.eccentricity is None:
            own["eccentricity"] = pm.Beta.dist(*KIPPING)
        stays = paired or shared or part.phase is not None or part.period is None
        found[name] = None if stays else own
    return found


def without_orbits(data: RVData, model: pm.Model, names: Collection[str]) -> pm.Model:
    """A copy without the `Keplerian` terms of these names and their variables, if it has any."""
    if not set(names) & set(written_orbits(model)):
        return model
    copy, gone = cloudpickle.loads(cloudpickle.dumps(plain(model))), []
    for node in list(toposort(copy.observed_RVs)):
        if isinstance(orbit := meaning_of(node), KnownOrbit) and orbit.name in names:
            gone += lineage([node.inputs[0]], copy.free_RVs)
            node.inputs[:] = pt.constant(np.zeros(len(data))), pt.constant(np.zeros(1))
    for variable in [*(x for x in copy.deterministics if lineage([x], gone)), *gone]:
        (copy.free_RVs if variable in gone else copy.deterministics).remove(variable)
        del copy.named_vars[variable.name]
        copy.named_vars_to_dims.pop(variable.name, None)
    for variable in gone:
        del copy.values_to_rvs[copy.rvs_to_values.pop(variable)]
        del copy.rvs_to_transforms[variable], copy.rvs_to_initial_values[variable]
    return copy
