"""Checks that a model can be evaluated, made before any long work."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.bridge.graph.batched import Batched, substitute
from threesd_bayes.bridge.graph.priors import interpreted
from threesd_bayes.bridge.graph.probe import GraphProbe
from threesd_bayes.bridge.graph.rewrites import evaluable
from threesd_bayes.bridge.internals import ancestors
from threesd_bayes.bridge.likelihood.moments import joint_moments
from threesd_bayes.bridge.likelihood.pieces import DENSE_POINTS, require_dense_within_limits
from threesd_bayes.bridge.likelihood.reading import is_celerite2
from threesd_bayes.bridge.likelihood.velocities import Velocities

_TOLERANCE = 1e-6
"""Relative. PyTensor keeps some constants in single precision, so closer agreement is luck."""


def require_small_matrices(model: pm.Model, velocities: Velocities, size: int) -> None:
    """Refuse a full covariance past the limit, before anything has evaluated one."""
    if size <= DENSE_POINTS:
        return
    for variable in velocities.variables:
        if is_celerite2(variable) or joint_moments(variable):
            require_dense_within_limits(size, repr(variable.name))
    behind = list(ancestors(velocities.variables))
    cholesky = pt.linalg.cholesky(pt.matrix()).owner.op
    factors = any(x.owner and x.owner.op == cholesky for x in behind)
    suspects = [v for v in model.free_RVs if v in behind and (factors or joint_moments(v))]
    shapes = model.eval_rv_shapes() if suspects else {}
    for variable in suspects:
        if np.prod(shapes[variable.name]) > DENSE_POINTS:
            require_dense_within_limits(size, repr(variable.name))


def require_faithful_batches(outputs: Sequence[Variable], probe: GraphProbe) -> None:
    """Check the batched evaluation of some graphs against PyTensor's own, at one draw."""
    inputs, sample = probe.inputs, probe.sample
    holders = {variable: variable.type() for variable in inputs.values()}
    own = interpreted(list(holders.values()), evaluable(substitute(outputs, holders)), seed=0)
    with np.errstate(all="ignore"):  # a prior draw may overflow
        expected = own(*(sample[name][1] for name in inputs))
    found = Batched(outputs, inputs)({name: sample[name][:2] for name in inputs})
    for a, b in zip(expected, found, strict=True):
        size = np.abs(a[np.isfinite(a)]).max(initial=0)
        if a.shape != b[-1].shape or not np.allclose(
            a, b[-1], _TOLERANCE, _TOLERANCE * size, equal_nan=True
        ):
            raise ValueError(
                "The model's mean or covariance comes out differently on a batch of draws than on "
                "one, so its p-value could not be trusted. Look for a custom or random operator "
                "in it, and write that part with plain PyTensor functions."
            )
