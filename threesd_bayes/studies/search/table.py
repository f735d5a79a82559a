"""The steps of a search, as a table of signals."""

from typing import Any

import numpy as np
import pandas as pd

from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.planets import ephemeris, kepler
from threesd_bayes.planets.kepler import AMPLITUDE, PHASE
from threesd_bayes.planets.system import Companion
from threesd_bayes.planets.system_fit import SystemFit
from threesd_bayes.results.reading import p_values
from threesd_bayes.studies.search import evidence as flags
from threesd_bayes.studies.search import evidence as gather
from threesd_bayes.studies.search.evidence import Diagnostics
from threesd_bayes.studies.search.procedure import Progress, probabilities
from threesd_bayes.studies.search.step import Step


def _p_values(step: Step) -> dict[str, Any]:
    if step.result is None:
        untested = {"p_value": np.nan, "mcse": np.nan, "upper_bound": False}
        return untested | {"accepted": True, "given": True}
    found = p_values(step.result)
    worst = max(found.values(), key=lambda p: p.value)
    row = {"p_value": worst.value, "mcse": np.nan if worst.is_bound else worst.mcse}
    row["upper_bound"] = worst.is_bound
    row |= {f"p_{mode}": p.value for mode, p in found.items()}
    return row | {"accepted": step.accepted, "given": False}


def _measures(evidence: Diagnostics) -> dict[str, float]:
    chances, (_, gains) = evidence.indicators, evidence.growth or (None, np.array([np.nan]))
    return {
        "rotation_distance": evidence.harmonic.distance if evidence.harmonic else np.nan,
        "indicator_p": min(min(chances.values()) * len(chances), 1.0) if chances else np.nan,
        "seasons_p": evidence.seasons.p_value if evidence.seasons else np.nan,
        "instruments_p": evidence.instruments.p_value if evidence.instruments else np.nan,
        "growth": gains[-1] / gains.max() if gains.max() > 0 else np.nan,
    }


def _doubts(
    time: Array, planet: Companion, step: Step, evidence: Diagnostics, earlier: list[float]
) -> dict[str, str]:
    """Each flag's words, or none. A known planet cannot be a copy of another signal."""
    period, new = evidence.period, not planet.known
    is_peak = new or step.accepted  # an undetected planet has no signal to fade or to explain away
    return {
        "off_ephemeris": ephemeris.mismatch(planet),
        "alias": flags.alias(time, period, earlier, planet.aliases) if new else "",
        "rotation_harmonic": flags.rotation_harmonic(evidence),
        "in_indicator": flags.in_indicator(evidence),
        "orbit_harmonic": flags.orbit_harmonic(time, period, earlier) if new else "",
        "unsteady": flags.unsteady(evidence, is_peak),
        "instruments_differ": flags.instruments_differ(evidence),
        "red_noise": flags.red_noise(evidence, step.needed) if is_peak else "",
    }


def _steadiness(data: RVData, fit: SystemFit, index: int) -> dict[str, Any]:
    """The last fields of `Diagnostics`; none if too few points are left to fit them."""
    planet = fit.system.planets[index]
    if not np.isfinite(planet.covariance).all():
        return {}
    slopes = kepler.derivatives(fit.time, np.append(planet.orbit[:AMPLITUDE], 1))
    wave = np.array([slopes[AMPLITUDE], slopes[PHASE] / (2 * np.pi)])
    return gather.steadiness(data, *fit.others(index), wave, fit.linear, planet.period)


def signal_table(progress: Progress) -> tuple[pd.DataFrame, list[Diagnostics]]:
    """The table that `Search` describes, and the evidence of each row."""
    data, system, steps = progress.alone.data, progress.system, progress.steps
    fitted = [(planet, progress.fit, j) for j, planet in enumerate(system.planets)]
    if system.rejected is not None and progress.rejected_fit is not None:
        fitted.append((system.rejected, progress.rejected_fit, 0))
    indicators, rows = gather.indicator_series(data), []
    sets = probabilities(system.planets, steps, data.time)
    found: list[Diagnostics] = []
    # A signal that is left out pulls the fitted rotation toward itself, so take the last fit's.
    spins = (*steps[-1].rotations, *progress.plan.rotations)
    for step, (planet, fit, index) in zip(steps, fitted, strict=True):
        harmonic = gather.nearest_harmonic(data.time, planet.period, spins)
        chances = gather.in_indicators(indicators, planet.period)
        steady = _steadiness(data, fit, index)
        evidence = Diagnostics(planet.period, spins, harmonic, chances, **steady)
        doubts = _doubts(data.time, planet, step, evidence, [other.period for other in found])
        row = {"name": planet.name, "known": planet.known} | fit.elements[index]
        row |= _p_values(step) | _measures(evidence) | {"absorbed": step.absorbed}
        row |= {
            "log_bayes_factor": step.log_bayes_factor,
            "period_probability": step.period_probability,
            "inclusion_probability": sets.inclusion(1 / planet.period, data.time)
            if sets
            else np.nan,
        }
        row |= {name: bool(words) for name, words in doubts.items()}
        rows.append(row | {"flags": "; ".join(filter(None, doubts.values()))})
        found.append(evidence)
    table = pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1, name="step"))
    shapes = [x.eccentricity for x in (progress.plan.priors, *(x.given for x in system.planets))]
    if all(x is not None and not x.edges.any() for x in shapes):
        table = table.drop(columns=["eccentricity", "eccentricity_error"])
    return table, found
