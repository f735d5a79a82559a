"""Unconstrained coordinates for some of a model's parameters, and their prior density."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.bridge.graph.affine import flatten, unflatten
from threesd_bayes.bridge.graph.batched import Batched, Values, substitute
from threesd_bayes.core.arrays import Array


class Coordinates:
    """Maps named values to flat, unconstrained points (R, D) and back, and gives their density.

    A point holds ``variables`` under PyMC's own transforms, z = T(x), followed by the values of
    the ``ancillary_series``, which may then differ from point to point. Its log density is

        sum of log p(factor) at x = T^-1(z), plus log |det dx/dz|,

    where the ``factors`` are priors, potentials and observed variables. ``sample`` holds valid
    values of the variables and series, from which their shapes are read.
    """

    def __init__(
        self,
        model: pm.Model,
        variables: Sequence[Variable],
        factors: Sequence[Variable],
        ancillary_series: Mapping[str, Variable],
        sample: Values,
    ) -> None:
        self.names = [variable.name for variable in variables]
        self.ancillary_series = list(ancillary_series)
        free = {variable.name: model.rvs_to_values[variable] for variable in variables}
        forward = [
            variable if transform is None else transform.forward(variable, *variable.owner.inputs)
            for variable in variables
            for transform in [model.rvs_to_transforms[variable]]
        ]
        self._forward = Batched(forward, {variable.name: variable for variable in variables})
        self._backward = Batched(model.replace_rvs_by_values(list(variables)), free)
        self.shapes = {name: array.shape[1:] for name, array in self._unconstrained(sample).items()}

        # An observed variable's value is a constant, which the density must see as an input.
        holders = {name: variable.type() for name, variable in ancillary_series.items()}
        density = model.logp(vars=list(factors), jacobian=True) if factors else pt.constant(0.0)
        swaps = {
            model.rvs_to_values.get(ancillary_series[name], ancillary_series[name]): holders[name]
            for name in ancillary_series
        }
        self._density = Batched(substitute([density], swaps), free | holders)

    def _unconstrained(self, values: Values) -> dict[str, Array]:
        free = dict(zip(self.names, self._forward(values), strict=True))
        return free | {name: values[name] for name in self.ancillary_series}

    def index(self, names: Sequence[str]) -> Array:
        """The sorted columns of a point that hold these variables."""
        size = sum(int(np.prod(shape)) for shape in self.shapes.values())
        places = unflatten(np.arange(size)[None], self.shapes)
        return np.sort(flatten(places, names, 1)[0].astype(int))

    def points(self, values: Values, batch: int) -> Array:
        """Points (R, D) from values on the model's own scale."""
        free = {
            n: np.broadcast_to(x, (batch, *x.shape[1:]))
            for n, x in self._unconstrained(values).items()
        }
        return flatten(free, list(self.shapes), batch)

    def values(self, points: Array) -> dict[str, Array]:
        """Values by name on the model's own scale, from points (R, D)."""
        free = unflatten(points, self.shapes)
        return free | dict(zip(self.names, self._backward(free), strict=True))

    def log_density(self, points: Array) -> Array:
        """The log density (R,) of points (R, D), with the Jacobian; -inf outside the domain."""
        density = self._density(unflatten(points, self.shapes))[0]
        return np.broadcast_to(np.where(np.isnan(density), -np.inf, density), len(points))
