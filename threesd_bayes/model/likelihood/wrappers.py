"""Distributions that are made of another: what the fit reads in them, and how they are shifted."""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.model.graph.batched import evaluate, substitute, summands
from threesd_bayes.model.graph.internals import RandomVariable
from threesd_bayes.model.graph.priors import is_distribution, is_random
from threesd_bayes.model.graph.probe import GraphProbe
from threesd_bayes.model.graph.rewrites import inlined
from threesd_bayes.model.likelihood.moments import (
    Point,
    independent_moments,
    is_a,
    joint_moments,
    location,
    parameters_of,
    rebuilt,
)

_TRIAL_SIGNAL = (0.1, 0.3)
"""The range of a signal by which the location is found. The real one may be zero at some draw."""


class Wrapped(NamedTuple):
    """A distribution and the terms that are added to it."""

    distribution: Variable
    shifts: tuple[Variable, ...] = ()


class ShiftedRV(pm.SymbolicRandomVariable):
    """Any distribution plus a term. PyMC derives its density from that sum."""

    inline_logprob = True
    extended_signature = "(),()->()"
    _print_name = ("Shifted", "\\operatorname{Shifted}")

    @classmethod
    def of(cls, distribution: Variable, shift: Variable) -> Variable:
        """``distribution + shift``, as a distribution."""
        inputs = [distribution.type(), shift.type()]
        return cls(inputs=inputs, outputs=[pt.add(*inputs)])(distribution, shift)


def _within_limits(variable: Variable) -> Variable | None:
    """The distribution that a censored or truncated one would be without its limits."""
    node = variable.owner
    if is_a(variable, pm.Censored):
        return node.inputs[0]
    if is_a(variable, pm.TruncatedNormal):
        return pm.Normal.dist(*parameters_of(variable)[:2], size=node.op.size_param(node))
    if is_a(variable, pm.Truncated):
        return node.op.base_rv_op.make_node(*node.inputs[:-2]).default_output()
    return None


def _components(mixture: Variable, point: Point) -> list[Variable]:
    """The components of a mixture, the heaviest first."""
    _, weights, *components = mixture.owner.inputs
    shares = evaluate(substitute([weights], point)[0])
    order = np.argsort(-shares.reshape(-1, shares.shape[-1]).sum(axis=0), kind="stable")
    if len(components) > 1:
        return [components[k] for k in order]
    (family,) = components  # one distribution, with the components along its last axis
    if not isinstance(op := family.owner.op, RandomVariable) or op.ndim_supp:
        return []

    def component(k: int) -> Variable:
        own = (x[..., 0 if x.type.broadcastable[-1] else k] for x in parameters_of(family))
        return op.make_node(family.owner.inputs[0], None, *own).default_output()

    return [component(int(k)) for k in order]


def _candidates(variable: Variable, probe: GraphProbe) -> list[Wrapped]:
    node, stop = variable.owner, probe.variables
    if (free := _within_limits(variable)) is not None:
        return [Wrapped(free)]
    if is_a(variable, pm.Mixture):
        known = independent_moments(variable, stop)
        return [] if known else [Wrapped(x) for x in _components(variable, probe.point)]
    if getattr(node.op, "inline_logprob", False):
        terms = summands(inlined(node.op, node.inputs)[variable.index], stop)
        drawn = [term for term in terms if is_random(term, stop)]
        if len(drawn) == 1 and is_distribution(drawn[0]):
            return [Wrapped(drawn[0], tuple(term for term in terms if term is not drawn[0]))]
    return []


def _has_mean(variable: Variable, probe: GraphProbe) -> bool:
    """Whether the fit can read a mean or a location in a distribution."""
    if independent_moments(variable, probe.variables) or joint_moments(variable):
        return True
    if inside(variable, probe):
        return True
    fixed = [x for x in substitute(parameters_of(variable), probe.point) if not is_random(x, [])]
    size = max((evaluate(x).size for x in fixed), default=1)
    return location(variable, probe.point, np.full(size, _TRIAL_SIGNAL[0])) is not None


def inside(variable: Variable, probe: GraphProbe) -> Wrapped | None:
    """What the fit takes in place of a compound distribution; None if there is nothing.

    Limits are ignored. A sum of one distribution and other terms is taken apart. A mixture whose
    variance is unknown or infinite is taken as its heaviest component that has a location.
    """
    return next((x for x in _candidates(variable, probe) if _has_mean(x.distribution, probe)), None)


def shifted(variable: Variable, signal: Variable, point: Point) -> Variable:
    """The distribution with a signal added. Its limits are the instrument's, and stay put."""
    node = variable.owner
    if is_a(variable, pm.Mixture):
        rng, weights, *components = node.inputs
        along = signal if len(components) > 1 else pt.expand_dims(signal, -1)
        return node.op(rng, weights, *(shifted(each, along, point) for each in components))
    if (free := _within_limits(variable)) is not None:
        moved, limits = shifted(free, signal, point), node.inputs[-2:]
        if is_a(variable, pm.Censored):
            return node.op(moved, *limits)
        if not isinstance(moved.owner.op, RandomVariable | type(free.owner.op)):
            raise ValueError(
                f"No signal can be added inside a pm.Truncated of {free.owner.op}. Truncate one of "
                "PyMC's own distributions, such as pm.StudentT, or use pm.Censored."
            )
        return pm.Truncated.dist(moved, *limits)
    shape = evaluate(substitute([signal], point)[0]).shape
    trial = np.linspace(*_TRIAL_SIGNAL, int(np.prod(shape))).reshape(shape)
    if (which := location(variable, point, trial)) is None:
        return ShiftedRV.of(variable, signal)
    parameters = parameters_of(variable)
    parameters[which] = parameters[which] + signal
    return rebuilt(variable, parameters)
