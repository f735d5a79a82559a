"""A copy of any PyMC model, with an orbit added to the mean of its velocities."""

from itertools import count

import numpy as np
import pymc as pm

from threesd_bayes.bridge.model.editing import with_term
from threesd_bayes.data import RVData
from threesd_bayes.nuisance import Keplerian
from threesd_bayes.nuisance.base import Guess
from threesd_bayes.parts import Builder

_PRIOR_WIDTH = 0.3  # of the frequency, in cycles over the span: the signal stays on its own peak


def with_signal(
    data: RVData, model: pm.Model, period: float, scatter: float, keplerian: bool
) -> tuple[pm.Model, str]:
    """The new model, and the prefix of the signal's variables.

    ``period`` (days) centres a narrow prior; ``scatter`` (m/s) scales that of the amplitudes.
    """
    names = (f"signal{n}" for n in count(1))
    name = next(n for n in names if not any(f"{n}_" in taken for taken in model.named_vars))
    width = min(_PRIOR_WIDTH * period / np.ptp(data.time), 0.5)
    part = Keplerian(pm.LogNormal.dist(np.log(period), width), None if keplerian else 0, name=name)
    builder, guess = Builder(data, data.rv, scatter), Guess(np.empty(0), np.empty(0))
    copy = with_term(data, model, lambda: part.build(builder, guess))
    return copy, copy.name_for(name)
