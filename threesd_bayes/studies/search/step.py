"""One step of a search: the test of the highest peak."""

from dataclasses import dataclass, field, replace

import numpy as np
import pymc as pm
from scipy.optimize import brentq

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.model.null.parameterization import Parameterization
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.planets.aliases import preferred
from threesd_bayes.planets.likelihood_ratio import TrialFrequencies, held_gains
from threesd_bayes.planets.model import with_linear_orbits
from threesd_bayes.planets.null import WithPlanets
from threesd_bayes.planets.sets_posterior import SetProbabilities
from threesd_bayes.planets.system_fit import LinearOrbits, SystemFit
from threesd_bayes.statistics.detection import Observation
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.ratio import LikelihoodRatio
from threesd_bayes.statistics.sinusoid import sinusoid_at
from threesd_bayes.studies.options import SignificanceOptions
from threesd_bayes.studies.significance import Analysis
from threesd_bayes.words.notice import Notice
from threesd_bayes.words.signals import Undecided

_ABSORBED = 2.0
"""The noise counts as hiding a signal only if refitting it gains this much: two sigma."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """What was found of one row besides its orbit. A row that was not tested has no ``result``."""

    result: InferenceData | None = None
    accepted: bool = True
    given: bool = False
    """Whether `resume` put it there, so that it is never tested."""
    needed: float = np.nan
    """Roughly the gain in log likelihood that the threshold asks for."""
    absorbed: bool = False
    rotations: list[float] = field(default_factory=list)
    """The rotation periods of the fitted null."""
    log_bayes_factor: float = np.nan
    period_probability: float = np.nan
    sets: SetProbabilities | None = None
    """Of further planets, given those of the earlier rows, if the test weighs them."""
    notices: list[Notice] = field(default_factory=list)


def null_given(
    alone: Detector, orbits: LinearOrbits | None, options: SignificanceOptions
) -> Parameterization | pm.Model:
    """The null of a step: what ``alone`` has read of the user's model, and the orbits' columns.

    PyMC itself samples a posterior and simulates any noise that is not Gaussian. It gets the same
    columns as a term of a model.
    """
    if orbits is None:
        return alone.parameterization
    if alone.null.gaussian and not options.samples_the_posterior:
        return WithPlanets(alone.parameterization, orbits)
    return with_linear_orbits(alone.data, alone.null.model, orbits)


def rotations_at(detector: Detector, point: Array) -> list[float]:
    """The null model's rotation periods in days, at its non-linear parameters (D,)."""
    values = detector.null.known | detector.parameterization.coordinates.values(point[None])
    return detector.null.rotation_periods(values)[0].tolist()


def _needed(detector: Detector, threshold: float) -> float:
    """The gain that has this false-alarm probability, by Baluev (2008, MNRAS 385, 1279).

    The number of frequencies caps the number of independent trials.
    """
    frequency = detector.periodogram.searched_frequency
    width = np.ptp(frequency) * np.sqrt(4 * np.pi) * detector.data.time.std()

    def excess(gain: float) -> float:
        return np.log(min(1 + width * np.sqrt(gain), len(frequency)) / threshold) - gain

    return float(brentq(excess, 0, 1e3))


def _held_gain(detector: Detector, observation: Observation) -> float:
    peak = np.array([observation.detection.peak_frequency])
    trial = TrialFrequencies(np.zeros(1, dtype=int), peak, peak, peak)
    return float(held_gains(detector.time, observation.optimum, trial).gain[0])


def run_step(
    data: RVData, null: Parameterization | pm.Model, threshold: float, options: SignificanceOptions
) -> tuple[Step, SystemFit]:
    """Test the highest peak, until the threshold is decided. Gives that peak's own fit too."""
    with Loop.open(options) as loop:
        analysis = Analysis.of(data, null, options, loop, threshold)
        found = analysis.run(loop)
    if loop.interrupted:
        raise KeyboardInterrupt
    detector, observation = analysis.experiment.detector, found.observation
    detection, test = observation.detection, detector.statistic
    failing = [x.p for x in found.outcomes.values() if not x.p.passes(threshold)]
    if failing and all(p.is_bound for p in failing):
        loop.add_warning(Undecided(detection.period, max(p.value for p in failing)))
    accepted = not failing

    peak, aliases = observation.peak, list(observation.aliases)
    if type(test) is LikelihoodRatio and options.period is None:
        period, aliases = preferred(detection.period, aliases)
        peak = peak if period == detection.period else sinusoid_at(detector, 1 / period)
    peak = replace(peak, system=peak.system.changed(aliases=[tuple(aliases)]))
    needed = _needed(detector, threshold)
    absorbed = accepted and test.refits_noise and not detector.is_white
    absorbed = absorbed and _held_gain(detector, observation) < min(
        needed, (np.inf if options.bayes_factor else detection.statistic) - _ABSORBED
    )
    step = Step(
        result=found.idata,
        accepted=accepted,
        needed=needed,
        absorbed=absorbed,
        rotations=rotations_at(detector, detector.fitted.point),
        log_bayes_factor=detection.log_bayes_factor,
        period_probability=detection.period_probability,
        sets=observation.sets,
        notices=loop.notices,
    )
    return step, peak
