"""The default test: the paper's Max test, unless the null's noise could absorb a planet.

The Max test measures a peak against the noise that was fitted without it. A noise that can take the
shape of a sinusoid grows until it covers even a strong planet, and then only a test that refits the
noise beside the signal finds that planet. The choice rests on the model and the times, and the
velocities have no say in it, so it does not bias the p-value.
"""

from dataclasses import replace

import numpy as np
import pymc as pm

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.covariance.base import Covariance, Diagonal, Semiseparable
from threesd_bayes.core.covariance.lowrank import LowRank
from threesd_bayes.core.fit.least_squares import LeastSquares
from threesd_bayes.core.kernels.trig import phasors
from threesd_bayes.core.periodogram.power import Whitened, highest, tiles_of_power
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.data import RVData
from threesd_bayes.model.likelihood.reading import error_bars
from threesd_bayes.model.null.parameterization import Parameterization
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import AUTO, DetectorOptions

_TRIALS = 12
"""Planets that are tried. Each lies where one draw of the noise peaks, so that few are needed."""
_STRENGTH = 15.0
"""Their amplitude, in error bars: nobody would doubt such a planet."""
_FEWEST_CYCLES = 3.0
"""In the span. A slower planet is a drift, which any red noise may rightly claim."""
_THRESHOLD = 0.01
"""The false-alarm rate that a trial planet must pass."""


def detector_for(
    data: RVData,
    model: pm.Model | Parameterization,
    options: DetectorOptions,
    raw_power: bool = False,
) -> Detector:
    """Algorithm 1 for a model, with every "auto" among the options settled.

    With ``raw_power``, a test of the periodogram defaults to raw Lomb-Scargle power.
    """
    if options.test == AUTO and options.recommended_test != "max":
        plain = Detector(data, model, options)
        if could_absorb_a_planet(plain):
            return plain.with_options(replace(options, test=options.recommended_test))
        if not raw_power:
            return plain
    return Detector(data, model, options.for_detector(raw_power))


def could_absorb_a_planet(detector: Detector) -> bool:
    """Whether a fitted noise has a resonance, or else hides trial planets from the Max test."""
    problem = detector.problem
    if detector.is_white or not len(problem.noise_index):
        return False
    for block in blocks(_TRIALS, detector.fit.batch):
        noise = problem.covariance(problem.draws[block])
        if _resonates(noise) or _hides_planets(detector, noise, block):
            return True
    return False


def _resonates(noise: Covariance) -> bool:
    """Whether some celerite term oscillates faster than it decays."""
    while isinstance(noise, LowRank):
        noise = noise.base
    if not isinstance(noise, Semiseparable):
        return False
    return bool((noise.terms[..., 3] > noise.terms[..., 2] ** 2).any())


def _hides_planets(detector: Detector, noise: Covariance, trials: Array) -> bool:
    """Whether the Max test misses a strong planet at the peak of one of R draws of the noise."""
    data, problem, periodogram = detector.data, detector.problem, detector.periodogram
    normals = np.array([np.random.default_rng(i).normal(size=(2, len(data))) for i in trials])
    # Without error bars, the largest planet that the velocities could hold sets the scale.
    errors = error_bars(data) / (1 if data.rv_err is not None else _STRENGTH)
    offset, columns = problem.design(problem.centre[None])
    white = LeastSquares(Diagonal(errors[None] ** 2), columns)

    fast = periodogram.searched & (periodogram.frequency * detector.span >= _FEWEST_CYCLES)
    drawn = white(np.nan_to_num(noise.color(normals[:, :1])))
    tiles = tiles_of_power(Whitened(), drawn, periodogram.waves, None, False)
    nodes = highest(tiles, fast if fast.any() else periodogram.searched)[1]
    waves = (
        phasors(detector.time, periodogram.frequency[nodes, None]) * np.exp(1j * trials)[:, None]
    )
    planets = _STRENGTH * np.median(errors) * waves.real

    # A planet that the nuisance takes up is lost to every test.
    kept = (white(planets[:, None]).innovations ** 2).sum(axis=(1, 2))
    visible = kept > ((planets / errors) ** 2).sum(axis=1) / 2
    found = detector(Replicates(offset[0] + planets + errors * normals[:, 1])).statistic
    searched = periodogram.searched_frequency
    peaks = min(1 + np.ptp(searched) * detector.span, len(searched))
    # Under a white noise of free size, the power of any planet levels off at half the freedom.
    needed = min(np.log(peaks / _THRESHOLD), (len(data) - columns.shape[1]) / 4)
    return bool((visible & (found < needed)).any())
