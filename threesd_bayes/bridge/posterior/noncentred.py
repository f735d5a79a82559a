"""The non-centred form of hierarchical priors, in which a sampler meets no funnel."""

import numpy as np

from threesd_bayes.bridge.graph.batched import Batched, parents
from threesd_bayes.bridge.graph.coordinates import Coordinates
from threesd_bayes.bridge.likelihood.moments import independent_moments
from threesd_bayes.bridge.model.null import Null
from threesd_bayes.core.arrays import Array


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
