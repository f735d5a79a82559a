"""A whole model's log posterior on batches of draws, with hierarchical priors non-centred."""

from functools import partial

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.model.graph.batched import Batched, Values, block_size, parents
from threesd_bayes.model.graph.coordinates import Coordinates
from threesd_bayes.model.graph.priors import log_density
from threesd_bayes.model.graph.probe import GraphProbe
from threesd_bayes.model.likelihood.moments import independent_moments
from threesd_bayes.model.likelihood.pieces import own_noise
from threesd_bayes.model.likelihood.reading import error_bars, read_variable
from threesd_bayes.model.null.editing import with_term
from threesd_bayes.model.null.null import Null


class NonCentred:
    """Writes each unbounded variable whose scale is a parameter as x = mean + deviation z.

    It maps points (R, D) of ``coordinates``, which hold x, to points that hold z, and back.
    """

    def __init__(self, null: Null, coordinates: Coordinates) -> None:
        self._coordinates, self._variables = coordinates, []
        model, done = null.model, set()
        while pending := [v for v in model.free_RVs if v not in done]:
            # A copy of a model may list a variable before its parents.
            variable = next(v for v in pending if not parents(v.owner.inputs, pending))
            done.add(variable)
            moments = independent_moments(variable, null.probe.variables)
            unbounded = model.rvs_to_transforms[variable] is None
            if moments and unbounded and null.parameters_of(moments[1:]):
                whole = [x + np.zeros(coordinates.shapes[variable.name]) for x in moments]
                index = coordinates.index([variable.name])
                self._variables.append((index, Batched(whole, null.inputs)))
        self._known = null.known

    def _moments(self, function: Batched, points: Array) -> tuple[Array, Array]:
        mean, variance = function(self._known | self._coordinates.values(points))
        return mean.reshape(len(mean), -1), np.sqrt(variance.reshape(len(variance), -1))

    def standardized(self, points: Array) -> Array:
        """Points that hold z, from points that hold x."""
        result = points.copy()
        for index, function in self._variables:
            mean, deviation = self._moments(function, points)
            result[:, index] = (points[:, index] - mean) / deviation
        return result

    def centred(self, points: Array) -> tuple[Array, Array]:
        """Points that hold x, and log |det dx/dz| (R,), from points that hold z."""
        points, log_jacobian = points.copy(), np.zeros(len(points))
        for index, function in self._variables:
            mean, deviation = self._moments(function, points)
            points[:, index] = mean + deviation * points[:, index]
            log_jacobian += np.log(deviation).sum(axis=1)
        return points, log_jacobian


_SIGNAL = "signal of the orbits"


def conditioned_model(null: Null, training: Array | None) -> pm.Model:
    """The model itself, or a copy whose noise has also produced the training series (L, N)."""
    if training is None:
        return null.model
    if null.latent:
        raise ValueError(
            f"The posterior cannot be conditioned on training series, as {null.latent[0].name!r} "
            "is latent noise. Put that noise in the likelihood, with pm.gp.Marginal for example."
        )
    model = cloudpickle.loads(cloudpickle.dumps(null.model))
    places = {model[variable.name]: i for variable, i in null.velocities.places.items()}
    if (alone := own_noise(places, null.data.time)) is not None:
        places = {alone: np.arange(len(null.data))}
    probe, densities = GraphProbe({name: model[name] for name in null.inputs}, null.sample), []
    for variable, place in places.items():
        mean = read_variable(variable, error_bars(null.data)[place], probe).mean
        series = (mean + each[place] / null.velocities.unit for each in training)
        densities += [log_density(variable, x, model.basic_RVs).sum() for x in series]
    with model:
        pm.Potential("training_sample", pt.add(*densities))
    return model


def density_model(null: Null, training: Array | None) -> pm.Model:
    """A model with the density of `conditioned_model`, for our own evaluation of it."""
    return null.restated if training is None else conditioned_model(null, training)


def joint_coordinates(model: pm.Model, sample: dict[str, Array]) -> Coordinates:
    """Coordinates of every free variable, whose density is the posterior's."""
    factors = [*model.basic_RVs, *model.potentials]
    return Coordinates(model, model.free_RVs, factors, {}, sample, checked=True)


def posterior_coordinates(null: Null, training: Array | None) -> Coordinates:
    """Coordinates of every free variable, followed by the observed series.

    A point ends in `Null.observations` or in another data set, whose posterior density it then has.
    """
    return null.joint if training is None else null.joint_of(conditioned_model(null, training))


def signal_coordinates(null: Null, training: Array | None) -> Coordinates:
    """Coordinates of every free variable, followed by a signal (N,) in the mean, in m/s.

    To take the signal from the data instead would move the limits of a censored likelihood.
    """
    blank = np.zeros((1, len(null.data)))
    build = partial(pm.Data, _SIGNAL, blank[0], shape=blank[0].shape)
    model = with_term(null.data, density_model(null, training), build)
    factors, series = [*model.basic_RVs, *model.potentials], {_SIGNAL: model[_SIGNAL]}
    return Coordinates(model, model.free_RVs, factors, series, null.sample | {_SIGNAL: blank}, True)


def in_batches(coordinates: Coordinates, points: Array, dense: bool) -> Array:
    """The log density (R,) of many points, in bounded memory."""
    parts = np.array_split(points, len(points) // block_size(dense) + 1)
    return np.concatenate([coordinates.log_density(part) for part in parts])


def deterministics(null: Null, values: Values, count: int) -> dict[str, Array]:
    """The model's ``pm.Deterministic`` variables (count, ...) at draws of its free ones."""
    model, parts = null.model, []
    if not model.deterministics:
        return {}
    inputs = null.inputs | {variable.name: variable for variable in model.observed_RVs}
    function = Batched(model.deterministics, inputs)
    for part in blocks(count, block_size(null.is_dense)):
        arrays = function(null.observations | {name: x[part] for name, x in values.items()})
        parts.append([np.broadcast_to(x, (len(part), *x.shape[1:])) for x in arrays])
    joined = map(np.concatenate, zip(*parts, strict=True))
    return {variable.name: x for variable, x in zip(model.deterministics, joined, strict=True)}
