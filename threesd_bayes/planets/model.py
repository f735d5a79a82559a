"""The terms that a search adds to a null model for what it has already fitted."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.trig import reference_epoch
from threesd_bayes.nuisance.base import Guess, Nuisance
from threesd_bayes.parts import Builder
from threesd_bayes.planets import kepler
from threesd_bayes.planets.kepler import AMPLITUDE, FREQUENCY, PHASE, H, K

_WIDEST = 0.2
"""Of the priors of the eccentricity vector, and of the period as a share of itself."""


def _wide(builder: Builder, name: str, centre: Array, width: Array | float) -> Variable:
    prior = pm.Normal.dist(centre, width)
    return builder.parameter(name, None, lambda: prior, shape=np.shape(centre), wide=True)


@dataclass(frozen=True, eq=False, repr=False)
class LinearOrbit(Nuisance):
    """A Keplerian orbit to first order about its fit, with variables named as `Keplerian`'s are.

    The orbit is then a linear term, which every replicate refits exactly and at no cost.
    """

    orbit: Array
    """(5,): as in `kepler`, with times counted from the middle of the span."""
    widths: Array
    """(5,): of the elements' priors; 0 for one that is fixed."""
    name: str

    def build(self, builder: Builder, guess: Guess) -> Variable:
        orbit, widths, name, time = self.orbit, self.widths, self.name, builder.data.time
        slopes = kepler.derivatives(time - reference_epoch(time), orbit)
        size, turn = max(orbit[AMPLITUDE], 1e-12), np.exp(2j * np.pi * orbit[PHASE])
        pair = turn * (slopes[AMPLITUDE] + 1j * slopes[PHASE] / (2 * np.pi * size))
        centre = size * np.array([turn.real, turn.imag])
        amplitudes = _wide(builder, f"{name}_amplitudes", centre, widths[AMPLITUDE] or size)
        pm.Deterministic(f"{name}_K", pt.sqrt(pt.sqr(amplitudes).sum()))
        signal = pt.dot(amplitudes, np.array([pair.real, pair.imag]))

        period = 1 / orbit[FREQUENCY]
        if widths[FREQUENCY]:
            width = period * min(widths[FREQUENCY] * period, _WIDEST)
            moved = _wide(builder, f"{name}_period", np.array(period), width) - period
            signal += moved * (-slopes[FREQUENCY] / period**2)
        else:
            pm.Deterministic(f"{name}_period", period + 0 * amplitudes[0])
        if widths[H] or widths[K]:
            width = min(widths[H : K + 1].max(), _WIDEST)
            vector = _wide(builder, f"{name}_eccentricity_vector", orbit[H : K + 1], width)
            pm.Deterministic(f"{name}_eccentricity", pt.sqrt(pt.sqr(vector).sum()))
            signal += pt.dot(vector - orbit[H : K + 1], slopes[H : K + 1])
        return signal


@dataclass(frozen=True, eq=False, repr=False)
class Outliers(Nuisance):
    """An offset for each of some points, which leaves them no say in any other parameter."""

    index: Array
    """(O,)"""
    sizes: Array
    """(O,): how far out each one lies, in m/s."""

    def build(self, builder: Builder, guess: Guess) -> Variable:
        taken = pm.modelcontext(None).named_vars
        while (name := builder.unique("outliers")) in taken:
            continue
        offsets = _wide(builder, name, self.sizes, 3 * np.abs(self.sizes) + builder.scatter)
        return pt.dot(offsets, (self.index[:, None] == np.arange(len(builder.data))) * 1.0)
