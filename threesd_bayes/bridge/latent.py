"""Latent variables that stand for noise, and so are drawn afresh for each replicate."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.graph import Variable, graph_replace

from threesd_bayes.bridge.affine import Design, Signal, linear_inputs
from threesd_bayes.bridge.graph import Batched, Values, parents
from threesd_bayes.core.arrays import Array

_GP_SUFFIXES = ("_hsgp_coeffs", "_hsgp_coeffs_", "_rotated_")


def find_latent(
    named: Sequence[str] | None, used: list[Variable], sample: Values, size: int
) -> list[Variable]:
    """The variables that the user named; else those of ``pm.gp``, and any with N/2 values."""
    if named is None:
        return [
            variable
            for variable in used
            if variable.name.endswith(_GP_SUFFIXES) or 2 * sample[variable.name][0].size >= size
        ]
    known = {variable.name: variable for variable in used}
    if isinstance(named, str) or set(named) - set(known):
        raise ValueError(
            f"latent_noise must be a list of free variables that the velocities depend on; got "
            f"{named!r}. Choose from {list(known)}."
        )
    return [known[name] for name in named]


def typical(variable: Variable) -> Variable:
    """The centre of a latent variable's prior, with its shape."""
    return pt.specify_shape(support_point(variable), variable.type.shape).astype(variable.dtype)


class LatentProcess:
    """Gaussian latent variables that enter the mean linearly, as a term of the covariance."""

    def __init__(
        self,
        latent: list[Variable],
        terms: list[Variable],
        inputs: Mapping[str, Variable],
        sample: Values,
        size: int,
    ) -> None:
        stop = list(inputs.values())
        terms = [term for term in terms if set(parents([term], stop)) & set(latent)]
        shapes = {variable.name: sample[variable.name].shape[1:] for variable in latent}
        self._design = Design(terms, inputs, shapes, size)
        spreads = [variable.owner.op.dist_params(variable.owner)[1] for variable in latent]
        self._spreads = Batched(spreads, inputs)
        self._dense = [isinstance(variable.owner.op, pm.MvNormal) for variable in latent]
        self._shapes = list(shapes.values())
        self.parameters = [v for v in parents([*terms, *spreads], stop) if v not in latent]

    def matrix(self, values: Values) -> Array:
        """The covariance (R, N, N) that the latent variables add."""
        columns, total, start = self._design(values)[1], np.zeros(()), 0
        for spread, dense, shape in zip(
            self._spreads(values), self._dense, self._shapes, strict=True
        ):
            own = columns[:, start : (start := start + int(np.prod(shape)))]
            if dense:
                weighted = spread @ own
            else:
                variance = np.broadcast_to(spread**2, (len(spread), *shape))
                weighted = variance.reshape(len(spread), -1, 1) * own
            total = total + own.transpose(0, 2, 1) @ weighted
        return total


def integrable(
    latent: list[Variable], noise: list[Variable], mean: Signal, sample: Values
) -> list[Variable]:
    """Those latent variables that can be integrated into the covariance."""
    gaussian = [
        variable
        for variable in latent
        if variable not in noise
        and not parents(variable.owner.inputs, latent)
        and (
            isinstance(variable.owner.op, pm.Normal)
            or (isinstance(variable.owner.op, pm.MvNormal) and variable.ndim == 1)
        )
    ]
    linear = linear_inputs(mean, [variable.name for variable in gaussian], sample)
    return [variable for variable in gaussian if variable.name in linear]


def centred(outputs: list[Variable], latent: list[Variable]) -> list[Variable]:
    """Graphs with each latent variable at the centre of its prior."""
    for variable in reversed(latent):
        outputs = graph_replace(outputs, {variable: typical(variable)}, strict=False)
    return outputs
