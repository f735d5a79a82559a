"""One step of a search: the test of the highest peak."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pymc as pm
from scipy.optimize import brentq

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.data import RVData
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.planets.aliases import Alias
from threesd_bayes.planets.joint_fit import System
from threesd_bayes.planets.likelihood_ratio import TrialFrequencies, held_gains
from threesd_bayes.statistics.aliases import FAR_LONGER
from threesd_bayes.statistics.detection import Observation, observe
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.statistics.ratio import LikelihoodRatio
from threesd_bayes.studies.options import SignificanceOptions
from threesd_bayes.studies.significance import Analysis
from threesd_bayes.words.notice import Notice
from threesd_bayes.words.signals import Undecided

_TIE = 0.02
"""Statistics this close are equal, since that is the tolerance of a fit."""
_ABSORBED = 2.0
"""The noise counts as hiding a signal only if refitting it gains this much: two sigma."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """The test of one peak, or a signal that was given and has no ``result``."""

    result: InferenceData | None
    accepted: bool
    period: float
    aliases: list[Alias] = field(default_factory=list)
    needed: float = np.nan
    """Roughly the gain in log likelihood that the threshold asks for."""
    absorbed: bool = False
    rotations: list[float]
    """The rotation periods of the fitted null."""
    scatter: float
    """Of the null's residuals, in m/s."""
    system: System | None
    """Its best orbit alone, with the Bayes factor. A step that was stored has none."""
    log_bayes_factor: float = np.nan
    period_probability: float = np.nan
    notices: list[Notice] = field(default_factory=list)
    known: bool = False
    """Whether the period was known beforehand, and so stays fixed."""


def preferred(period: float, aliases: list[Alias]) -> tuple[float, list[Alias]]:
    """Of aliases that the data cannot tell apart, the one to report, and the others.

    It is the best fit, with two exceptions. Of exact copies it is the longest. And every long
    period has a copy near one day, where planets are rare: if each octave is equally likely to
    hold one, the odds on the longer are the ratio of the periods.
    """
    peaks = [(period, 0.0), *(alias[:2] for alias in aliases)]
    least = min(trail for _, trail in peaks)
    best = max(peak for peak in peaks if peak[1] <= least + _TIE)
    longer = [peak for peak in peaks if peak[0] >= FAR_LONGER * best[0]]
    chosen = max([best, *longer], key=lambda peak: np.log(peak[0]) - peak[1])
    others = [Alias(other, trail - chosen[1]) for other, trail in peaks if other != chosen[0]]
    return chosen[0], sorted(others, key=lambda peak: peak[1])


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


def run_step(data: RVData, model: pm.Model, threshold: float, options: SignificanceOptions) -> Step:
    """Test the highest peak under a model. The count stops once the threshold is decided."""
    with Loop.open(options) as loop:
        analysis = Analysis.of(data, model, options, loop, threshold)
        found = analysis.run(loop)
    if loop.interrupted:
        raise KeyboardInterrupt
    detector, observation = analysis.experiment.detector, found.observation
    detection, test = observation.detection, detector.statistic
    failing = [x.p for x in found.outcomes.values() if not x.p.passes(threshold)]
    if failing and all(p.is_bound for p in failing):
        loop.add_warning(Undecided(detection.period, max(p.value for p in failing)))
    accepted = not failing

    period, aliases = detection.period, list(observation.aliases)
    if type(test) is LikelihoodRatio and options.period is None:
        period, aliases = preferred(period, aliases)
    needed = _needed(detector, threshold)
    absorbed = accepted and test.refits_noise and not detector.is_white
    absorbed = absorbed and _held_gain(detector, observation) < min(
        needed, (np.inf if observation.planet else detection.statistic) - _ABSORBED
    )
    return Step(
        result=found.idata,
        accepted=accepted,
        period=period,
        aliases=aliases,
        needed=needed,
        absorbed=absorbed,
        log_bayes_factor=detection.log_bayes_factor,
        period_probability=detection.period_probability,
        notices=loop.notices,
        known=options.period is not None,
        **_of_the_fit(detector, observation),
    )


def given_step(
    data: RVData, model: pm.Model, period: float, known: bool, options: DetectorOptions
) -> Step:
    """A signal at this period in days, fitted beside a model and not tested."""
    detector = Detector(data, model, replace(options, frequency=None, period=period, exclude=None))
    fit = _of_the_fit(detector, observe(detector, Seeds(0), with_aliases=False))
    known = known or options.period is not None
    return Step(result=None, accepted=True, period=period, known=known, **fit)


def _of_the_fit(detector: Detector, observation: Observation) -> dict[str, Any]:
    """A step's ``rotations``, ``scatter`` and ``system``."""
    detection, planet = observation.detection, observation.planet
    fitted = {name: np.asarray(value)[None] for name, value in detection.parameters.items()}
    rotations = detector.null.rotation_periods(detector.null.known | fitted)[0].tolist()
    scatter = float((detection.residuals**2).mean() ** 0.5)
    return {"rotations": rotations, "scatter": scatter, "system": planet.system if planet else None}
