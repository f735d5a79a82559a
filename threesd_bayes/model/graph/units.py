"""Astropy quantities inside a graph. PyTensor keeps them, and computes as if they had no units."""

import numpy as np
import pytensor.tensor as pt
from astropy import units as u
from pytensor.graph import Constant, Variable

from threesd_bayes.model.graph.internals import ancestors
from threesd_bayes.model.graph.priors import many, without_sampler
from threesd_bayes.model.graph.rewrites import widened

_OURS = (u.m / u.s, u.day, u.rad, u.one)
_DRAWS = 16
"""Draws that show whether a prior stretches with its unit. They are compared one by one."""


def _quantities(graph: Variable, stop: list[Variable]) -> list[Constant]:
    found = ancestors([graph], blockers=stop)
    return [x for x in found if isinstance(x, Constant) and isinstance(x.data, u.Quantity)]


def require_our_units(variable: Variable, others: list[Variable]) -> None:
    """Refuse a model's variable whose own graph holds a quantity in units other than ours."""
    for constant in _quantities(variable, [x for x in others if x is not variable]):
        if (unit := constant.data.unit) not in _OURS:
            raise ValueError(
                f"{variable.name!r} is written with a quantity in {unit}, and PyMC ignores units. "
                "Give it plain numbers, with .to_value(...): times are in days, and velocities "
                "in the unit of those that the model observes."
            )


def in_unit(name: str, prior: Variable, unit: u.UnitBase) -> Variable:
    """A prior in plain 64-bit numbers, with any quantities among its parameters converted.

    That is right only if the prior is the same in every unit. So with its quantities in half the
    unit, its draws must double.
    """
    quantities = _quantities(prior, [])

    def converted(factor: float) -> Variable:
        swaps = {
            x: pt.constant(factor * x.data.to_value(unit), dtype="float64") for x in convertible
        }
        return widened([prior], swaps)[0]

    convertible = [x for x in quantities if x.data.unit.is_equivalent(unit)]
    if not quantities or all(x.data.unit == unit for x in quantities):
        return converted(1)
    if len(convertible) == len(quantities) and not without_sampler([prior]):
        with np.errstate(all="ignore"):  # a log-normal of such numbers may overflow
            once, twice = (many(converted(factor), _DRAWS) for factor in (1, 2))
        if np.isfinite(twice).all() and np.allclose(2 * once, twice, atol=0):
            return converted(1)
    units = ", ".join(sorted({str(x.data.unit) for x in quantities}))
    raise ValueError(
        f"The prior of {name} has parameters in {units}, and cannot be converted to "
        f"{unit.to_string() or 'a pure number'}. Give units to all of its locations, scales and "
        "bounds, or give plain numbers in that unit, with .to_value(...)."
    )
