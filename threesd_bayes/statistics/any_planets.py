"""The odds of any more planets against none as a test statistic, and which period to take next.

What more a star has is either one Keplerian planet of any size, or a set of circular ones of much
the same size. The first has prior odds of 1, which over the six decades of its amplitude's prior
is about what surveys find from 1 to 300 m/s. The statistic is the larger of the two log odds.
"""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.planets import aliases, outliers
from threesd_bayes.planets.aliases import PEAK, Alias
from threesd_bayes.planets.bayes_factor import Evidence, Trials
from threesd_bayes.planets.kepler import AMPLITUDE, FREQUENCY
from threesd_bayes.planets.orbit_fit import signal_of
from threesd_bayes.planets.outliers import RobustFit
from threesd_bayes.planets.sets import QUICK, THOROUGH, SetEvidence, Sets
from threesd_bayes.planets.sets_posterior import PROBABLE, SetProbabilities, on_its_peak, stacked
from threesd_bayes.planets.user_priors import AnyPlanets
from threesd_bayes.statistics.base import BestOrbit, DataPeak, Peaks
from threesd_bayes.statistics.bayes_factor import PlanetEvidence
from threesd_bayes.statistics.periodogram import Periodogram
from threesd_bayes.statistics.refitting import divisor_for

_PLAUSIBLE = -1.5
"""Sets count in the statistic only if their first estimate is at most this far behind the log prior
odds of one more planet, which most series of noise are not."""
_REFINEMENT = 4.0
"""In log odds: they count up to so much over that estimate. Few gain more, and so one that is
further below the data's statistic need not be refined."""
_DECISIVE = 15.0
"""In log odds. Sets count in the statistic up to here, which noise reaches less than once in a
million. So no replicate needs its sets to be compared with data that are beyond it."""
_WORTH_DETAIL = -2.0
"""In log odds. Below this, the sets of the quick search give the probabilities."""
_NOISE = -1.0
"""In log odds. A statistic below this is that of noise, whose peak's aliases are not sought."""
_SHAPED = 5.0
"""In log odds: a Keplerian this clear has a measured shape, so sets are sought beside it too."""
_TIE = 0.05
"""Of two periods whose probabilities are this near, the stronger one alone is taken first."""


class SystemEvidence(PlanetEvidence):
    """The log odds of any more planets, and the frequency of the most probable."""

    title = "The test of any more planets"
    _claims = False

    def __init__(self, test: AnyPlanets, excluded: Array, periodogram: Periodogram) -> None:
        super().__init__(test, False, excluded, periodogram)
        self._earlier = np.reshape(test.earlier, (-1, 2))

    @cached_property
    def _peak_mass(self) -> Array:
        """(F,): the prior probability that a planet of a set lies on a peak at each node.

        It is that of one planet alone, less the periods over the span, at which only a Keplerian is
        weighed.
        """
        (waves, mass, _), table = self._nodes, self.prior.frequency
        frequency, reach = waves.frequency, PEAK / self._span
        if table is None:
            return np.zeros(len(mass))
        peak = table.cdf(frequency + reach) - table.cdf(frequency - reach)
        return peak * ((mass > 0) & (frequency * self._span >= 1))

    @cached_property
    def _sets(self) -> SetEvidence:
        scanner, earlier = self._factors.scanner, self._earlier
        return SetEvidence(self.noises, scanner.finder, scanner.waves, self._peak_mass, earlier)

    def near(self, level: float) -> "PlanetEvidence":
        _ = self._sets  # which every copy then shares
        return super().near(level)

    def claiming(self) -> "SystemEvidence":
        _ = self._sets
        other = copy(self)
        other._claims = True
        return other

    def __call__(self, batch: Replicates, optimum: Optimum) -> Peaks:
        found = self._factors(batch.series, optimum, self._level)
        statistic, frequency = found.log_bayes_factor, found.peaks.best().frequency
        own, sets, total = self._quick(batch.series, optimum, statistic)
        ahead = total > statistic[own]
        statistic[own[ahead]] = total[ahead]
        frequency[own[ahead]] = sets.frequency[ahead, sets.log_odds[ahead].argmax(axis=1), 0]
        return Peaks(statistic, self._claimed(found, sets, own) if self._claims else frequency)

    def _quick(self, series: Array, optimum: Optimum, single: Array) -> tuple[Array, Sets, Array]:
        """The series (K,) whose sets may matter beside the log odds (R,) of one planet; their sets;
        and the log odds (K,) with which those count.
        """
        level = -np.inf if self._level is None else self._level
        if not len(own := np.flatnonzero((single < _DECISIVE) & (level <= _DECISIVE))):
            return own, Sets(np.empty((0, 1, 1)), np.empty((0, 1)), np.empty(0)), np.empty(0)
        null, fit = outliers.robust(self.noises.optimizer, series, optimum)
        least = max(float(self._sets.log_prior_odds(np.array(1))) + _PLAUSIBLE, level - _REFINEMENT)
        sets = self._sets(series[own], null.take(own), fit.take(own), QUICK, least)
        return own, sets, np.fmin(sets.total, sets.first_estimate + _REFINEMENT).clip(max=_DECISIVE)

    def _claimed(self, found: Evidence, sets: Sets, members: Array) -> Array:
        """(R,): the frequency that is more probably there than not, given some members' sets."""
        claims = np.full(len(found.rest), np.nan)
        for member in range(len(claims)):
            single, own = found.peaks.take(found.peaks.member == member), members == member
            frequency = stacked([single.frequency[:, None], *sets.frequency[own]])
            odds = SetProbabilities.of(
                frequency, np.append(single.log_evidence, sets.log_odds[own])
            )
            best = self._next(odds, single.frequency[0])
            claims[member] = best if odds.inclusion(best, self._epochs) > PROBABLE else np.nan
        return claims

    def of_the_data(
        self,
        batch: Replicates,
        optimum: Optimum,
        power: Array,
        expected_power: Array,
        peak: float | None = None,
    ) -> DataPeak:
        """The statistic, the probability of each set, and the orbit at the most probable period.

        A named ``peak`` has the evidence of that one planet, which is at most the statistic.
        """
        if peak is not None:
            return super().of_the_data(batch, optimum, power, expected_power, peak)
        series, found = batch.series, self._factors(batch.series, optimum)
        statistic = found.log_bayes_factor
        statistic = statistic.clip(self._quick(series, optimum, statistic)[2].max(initial=-np.inf))

        trials = self._trials(series, found, None) if statistic[0] > _NOISE else found.peaks
        odds = self._probabilities(series, found, trials)
        best = self._next(odds, trials.frequency[0])
        low, high = on_its_peak(best, self._epochs, with_fringes=False)
        own = (trials.frequency >= low) & (trials.frequency <= high) & np.isfinite(trials.loss)
        if not own.any():
            more = self._factors.at(series, found, np.array([best]))
            trials, own = Trials.join([trials, more]), np.append(own, True)
        planet = self._planet(series, found, trials, int(own.argmax()))
        fitted = trials.take(np.isfinite(trials.loss))
        gain = self.raised(power, found.null.loss - fitted.loss, fitted.frequency)
        peaks = Peaks(statistic, trials.frequency[[own.argmax()]]).checked()
        return DataPeak(peaks, divisor_for(power, gain), self._among(odds, found, planet, best))

    def _probabilities(self, series: Array, found: Evidence, trials: Trials) -> SetProbabilities:
        """Of one series (1, N): its Keplerians, alone and with sets beside them, and its sets."""
        sets = self._detailed(series, found.null)
        parts = [(trials.frequency[:, None], trials.log_evidence)]
        parts.append((sets.frequency[0], sets.log_odds[0]))
        if (best := trials.take(np.arange(1))).log_evidence[0] > _SHAPED:
            left = series - signal_of(self.periodogram.waves.time, self.prior, best.orbits[:, None])
            fit = outliers.linear_fit(self.noises.optimizer, left, best.noise)
            evidence = self._sets.beside(best.orbits[0, [FREQUENCY, AMPLITUDE]])
            more = evidence(left, best.noise, fit, QUICK)
            # Each of its aliases leaves much the same.
            rivals = trials.take(trials.log_evidence > best.log_evidence - aliases.DECISIVE)
            for frequency, log in zip(rivals.frequency, rivals.log_evidence, strict=True):
                parts.append(
                    (np.insert(more.frequency[0], 0, frequency, 1), log + more.log_odds[0])
                )
        frequencies, logs = zip(*parts, strict=True)
        return SetProbabilities.of(stacked([*frequencies]), np.concatenate(logs))

    def _detailed(self, series: Array, null: RobustFit) -> Sets:
        optimizer, evidence = self.noises.optimizer, self._sets
        sets = evidence(series, null, outliers.linear_fit(optimizer, series, null), QUICK)
        if sets.total[0] < _WORTH_DETAIL:
            return sets
        null = self.noises.restarted(series, null)  # a false optimum would make planets of noise
        return evidence(series, null, outliers.linear_fit(optimizer, series, null), THOROUGH)

    def _next(self, odds: SetProbabilities, strongest: float) -> float:
        """The frequency to take next, given that of the best Keplerian alone."""
        peaks = [strongest, *odds.peaks(self._epochs)[:1]]
        shares = [odds.within(*on_its_peak(x, self._epochs, False)) for x in peaks]
        return float(peaks[-1] if shares[-1] > shares[0] + _TIE * shares[-1] else strongest)

    def _among(
        self, odds: SetProbabilities, found: Evidence, planet: BestOrbit, frequency: float
    ) -> BestOrbit:
        """The planet at this frequency, with its own probability and its aliases' from the sets."""
        epochs, time, system = self._epochs, self.periodogram.waves.time, planet.fit.system
        own = odds.holding(*on_its_peak(frequency, epochs, False))
        elsewhere = odds.probability[0] * np.exp(found.rest[0])  # a Keplerian on no peak at all
        shares = odds.probability / (odds.probability[1:].sum() + elsewhere)
        peaks = np.array(odds.peaks(epochs))
        listed = np.array([1 / alias.period for alias in system.planets[0].aliases])
        alike = aliases.likeness_near(time, peaks, frequency) > aliases.LIKE
        alike |= (np.abs(peaks[:, None] - listed) < PEAK / self._span).any(axis=1)
        share, others = float(shares @ own), []
        for other in peaks[alike].tolist():
            instead = float(shares @ (odds.holding(*on_its_peak(other, epochs, False)) & ~own))
            if instead > share * np.exp(-aliases.DECISIVE) > 0:
                others.append(Alias(1 / other, float(np.log(share / instead)), instead))
        others.sort(key=lambda alias: alias.behind)
        fit = replace(planet.fit, system=system.changed(aliases=[tuple(others)]))
        odds = replace(odds, chosen=np.array(on_its_peak(frequency, epochs)))
        return planet._replace(fit=fit, probability=min(share, 1.0), sets=odds)
