"""The signals that a search has accepted: the null of its next step, and its final model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pymc as pm

from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.planets.candidates import PEAK
from threesd_bayes.planets.joint_fit import System
from threesd_bayes.statistics.bayes_factor import PlanetEvidence
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.studies.search import adding, elements
from threesd_bayes.studies.search.elements import Measured
from threesd_bayes.studies.search.step import Step, given_step

_RESOLVED = 0.5
"""In cycles over the span: a later step leaves out the frequencies this near an accepted orbit's,
or within a sixth of it if that is less. There it could only find the same planet again."""


def reach_of_peak(frequency: Array | float, span: float) -> Array:
    """How far an accepted signal's peak reaches on each side, in cycles per day."""
    return np.minimum(_RESOLVED / span, frequency / 6)


@dataclass(eq=False)
class Accepted(ABC):
    """Starts with none, from the user's model."""

    data: RVData
    base: pm.Model

    @abstractmethod
    def add(self, step: Step) -> None:
        """Accept the peak of a step."""

    @abstractmethod
    def null(self) -> pm.Model:
        """The model that the next step tests."""

    @abstractmethod
    def model(self) -> pm.Model:
        """The model that the user gets."""

    @abstractmethod
    def measured(self, steps: Sequence[Step]) -> list[Measured]:
        """Each step's signal: the accepted ones from one fit, and then any that was not."""

    @abstractmethod
    def keep(self, count: int) -> None:
        """Take back all but the first signals."""

    def give(self, period: float, known: bool, options: DetectorOptions) -> Step:
        """Accept a signal untested. Unless it is ``known``, its period may move on its peak."""
        self.add(step := given_step(self.data, self.null(), period, known, options))
        return step

    def excluded(self) -> list[tuple[float, float]]:
        """Ranges of frequency that the next step need not search."""
        return []


@dataclass(eq=False)
class Orbits(Accepted):
    """Planets from the Bayes factor, all fitted together whenever one is added.

    The next step has them to first order about that fit, which costs its replicates nothing.
    """

    system: System | None = None

    def add(self, step: Step) -> None:
        assert step.system is not None
        self.system = step.system if self.system is None else self.system.with_planet(step.system)

    def keep(self, count: int) -> None:
        if self.system is not None and count < len(self.system.start):
            self.system = self.system.first(count) if count else None

    def give(self, period: float, known: bool, options: DetectorOptions) -> Step:
        step = given_step(self.data, self.null(), period, known, options)
        assert step.system is not None
        reach = min(PEAK / np.ptp(self.data.time), 0.5 / period) * (not step.known)
        own = replace(step.system, windows=1 / period + np.array([[-reach, reach]]))
        if self.system is None:  # the first planet's priors serve all, so they must be the search's
            test = Detector(self.data, self.base, options).statistic
            assert isinstance(test, PlanetEvidence)
            self.system = replace(own, prior=test.prior).first(1)
        else:
            self.system = self.system.with_planet(replace(own, prior=self.system.prior))
        return step

    def null(self) -> pm.Model:
        if self.system is None:
            return self.base
        return adding.with_linear_orbits(self.data, self.base, self.system)

    def model(self) -> pm.Model:
        if self.system is None:
            return self.base
        return adding.with_orbits(self.data, self.base, self.system)

    def measured(self, steps: Sequence[Step]) -> list[Measured]:
        last = [step.system for step in steps if step.system and not step.accepted]
        systems = [self.system, *last] if self.system else last
        return [each for system in systems for each in elements.of_system(self.data, system)]

    def excluded(self) -> list[tuple[float, float]]:
        if self.system is None or self.system.prior.frequency is None:
            return []
        frequency = self.system.orbits[:, 0]
        reach = reach_of_peak(frequency, float(np.ptp(self.data.time)))
        return list(zip(frequency - reach, frequency + reach, strict=True))


@dataclass(eq=False)
class Signals(Accepted):
    """Sinusoids or orbits from any other test, which every replicate fits from their priors."""

    options: DetectorOptions
    keplerian: bool
    _models: list[tuple[pm.Model, str]] = field(default_factory=list)
    """After each signal: the model, and the prefix of that signal's variables."""

    def _with(self, step: Step) -> tuple[pm.Model, str]:
        keplerian = self.keplerian and step.accepted
        return adding.with_signal(
            self.data, self.null(), step.period, step.scatter, keplerian, step.known
        )

    def keep(self, count: int) -> None:
        del self._models[count:]

    def add(self, step: Step) -> None:
        self._models.append(self._with(step))

    def null(self) -> pm.Model:
        return self._models[-1][0] if self._models else self.base

    def model(self) -> pm.Model:
        return self.null()

    def measured(self, steps: Sequence[Step]) -> list[Measured]:
        options, count = replace(self.options, test="max"), len(self._models)
        groups = [(self._models, steps[:count]), *(([self._with(x)], [x]) for x in steps[count:])]
        found = []
        for models, own in groups:
            periods = {name: step.period for (_, name), step in zip(models, own, strict=True)}
            found += elements.of_model(self.data, models[-1][0], options, periods) if own else []
        if self.keplerian:
            unknown = dict.fromkeys(("eccentricity", "eccentricity_error"), np.nan)
            found = [each._replace(row=each.row | unknown | each.row) for each in found]
        return found
