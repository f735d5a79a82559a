"""Unconstrained coordinates for some of a model's parameters, and their prior density."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.model.graph.affine import flatten, unflatten
from threesd_bayes.model.graph.batched import Batched, Values, substitute
from threesd_bayes.model.graph.internals import CircularTransform, transformed_conditional_logp
from threesd_bayes.model.graph.priors import is_random, lineage, log_density


def _log_density(
    model: pm.Model, factors: Sequence[Variable], series: Mapping[str, Variable]
) -> Variable:
    """``model.logp(factors)``, with ``series`` in place of the observed values of these names.

    ``model.logp`` rewrites the graph of the whole model first, which takes seconds for an orbit.
    Here only the priors' own graphs are rewritten, and any density that still holds a draw.
    """
    terms, rewritten = [factor for factor in factors if factor in model.potentials], []
    for variable in (factor for factor in factors if factor in model.observed_RVs):
        value = series.get(variable.name, model.rvs_to_values[variable])
        term = log_density(variable, value, model.basic_RVs)
        if is_random(term, model.basic_RVs):  # as a mixture's is, through its components' shape
            rewritten.append(model.logp(variable))
        else:
            terms.append(term)
    terms = (model.replace_rvs_by_values(terms) if terms else []) + rewritten
    if priors := [factor for factor in factors if factor in model.free_RVs]:
        above = lineage(priors, model.basic_RVs)
        terms += transformed_conditional_logp(
            priors,
            rvs_to_values={v: model.rvs_to_values[v] for v in above},
            rvs_to_transforms={v: model.rvs_to_transforms[v] for v in above},
        )
    return pt.sum([term.sum() for term in terms]) if terms else pt.constant(0.0)


class Coordinates:
    """Maps named values to flat, unconstrained points (R, D) and back, and gives their density.

    A point holds ``variables`` under PyMC's own transforms, z = T(x), followed by the values of
    the ``ancillary_series``, which may then differ from point to point. Its log density is

        sum of log p(factor) at x = T^-1(z), plus log |det dx/dz|,

    where the ``factors`` are priors, potentials and observed variables. ``sample`` holds valid
    values of the variables and series, from which their shapes are read. If ``checked``, PyMC's
    checks of each factor's parameters are kept, and give -inf where they fail.
    """

    def __init__(
        self,
        model: pm.Model,
        variables: Sequence[Variable],
        factors: Sequence[Variable],
        ancillary_series: Mapping[str, Variable],
        sample: Values,
        checked: bool = False,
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

        self.owners = [name for name, shape in self.shapes.items() for _ in np.ndindex(shape)]
        """The variable to which each of the D columns belongs."""
        transforms = {variable.name: model.rvs_to_transforms[variable] for variable in variables}
        circular = [isinstance(transforms.get(name), CircularTransform) for name in self.owners]
        self.angles = np.array(circular, dtype=bool)
        """(D,): the columns in which the density repeats after 2 pi."""

        # An observed variable's value is a constant, which the density must see as an input.
        holders = {name: variable.type() for name, variable in ancillary_series.items()}
        density = _log_density(model, factors, holders)
        swaps = {
            model.rvs_to_values.get(ancillary_series[name], ancillary_series[name]): holders[name]
            for name in ancillary_series
        }
        self._density = Batched(substitute([density], swaps, checked), free | holders)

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

    def split(self, points: Array) -> dict[str, Array]:
        """Unconstrained values by name, from points (R, D)."""
        return unflatten(points, self.shapes)

    def values(self, points: Array) -> dict[str, Array]:
        """Values by name on the model's own scale, from points (R, D)."""
        free = self.split(points)
        return free | dict(zip(self.names, self._backward(free), strict=True))

    def log_density(self, points: Array) -> Array:
        """The log density (R,) of points (R, D), with the Jacobian; -inf outside the domain."""
        density = self._density(self.split(points))[0]
        return np.broadcast_to(np.where(np.isnan(density), -np.inf, density), len(points))
