"""The options of a search, and its loop."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np
import pymc as pm
from astropy import units as u
from numpy.linalg import pinv

from threesd_bayes.arguments import positive, whole_number
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.data import RVData
from threesd_bayes.model.graph.marks import Built, marked
from threesd_bayes.model.parts import slug
from threesd_bayes.montecarlo.workers import one_blas_thread
from threesd_bayes.planets.kepler import AMPLITUDE, FREQUENCY, H, K
from threesd_bayes.planets.model import signal_names
from threesd_bayes.planets.sets_posterior import PROBABLE, SetProbabilities, on_its_peak
from threesd_bayes.planets.system import Companion, PlanetPriors, System
from threesd_bayes.planets.system_fit import LinearOrbits, SystemFit
from threesd_bayes.planets.user_priors import AnyPlanets, BayesFactor, names_one_planet
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.grid import excluded_ranges
from threesd_bayes.statistics.options import AUTO
from threesd_bayes.studies.options import SignificanceOptions, sized_to_decide
from threesd_bayes.studies.search.known import checked, checked_peak, entered, options_of_its_test
from threesd_bayes.studies.search.step import Step, null_given, rotations_at, run_step
from threesd_bayes.words import signals as words
from threesd_bayes.words.notice import Notice, OptionError

_ECCENTRIC = 9.0
"""The chi-square of (e cos omega, e sin omega) that one circular orbit in a hundred exceeds. What
a circle leaves of an orbit below it is far too weak to pass for a planet."""
_MOST_NAMED = 4
"""Periods in the warning of a step that is significant, but at no one period."""


@dataclass(frozen=True, eq=False)
class SearchPlan:
    """The keywords of `search`, checked."""

    keywords: dict[str, Any]
    """As they were given, less those that belong to one run."""
    threshold: float
    keplerian: bool | None
    max_signals: int
    rotations: list[float]
    options: SignificanceOptions

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """From all the keywords, with the four that `search` names among them."""
        rest = dict(keywords)
        own = ("threshold", "keplerian", "max_signals", "rotation_period")
        threshold, keplerian, most, rotation = (rest.pop(name) for name in own)
        keplerian = keplerian if keplerian is None else bool(keplerian)
        if rest.get("checkpoint") is None:  # which would bring its own seed
            rest["random_seed"] = Seeds.of(rest.get("random_seed")).root
        options = _checked(threshold, keplerian, rest)
        whole_number("max_signals", most)
        rotations = []
        if rotation is not None:
            rotations = positive(rotation, "rotation_period", u.day, "days").tolist()
        kept = {n: x for n, x in keywords.items() if n not in ("executor", "checkpoint")}
        kept["random_seed"] = options.random_seed
        return cls(kept, threshold, keplerian, most, rotations, options)

    @cached_property
    def priors(self) -> PlanetPriors:
        """Those of a planet that a step finds."""
        other = BayesFactor(eccentricity=None if self.keplerian else 0)
        return PlanetPriors.of(self.options.bayes_factor or other)


@dataclass(frozen=True, eq=False)
class Progress:
    """A search under way. There is a step for each planet of the system, and one for a peak that
    was rejected.
    """

    plan: SearchPlan
    alone: Detector
    """Has read the null model, which holds none of the system's planets."""
    system: System = field(default_factory=System)
    steps: tuple[Step, ...] = ()
    rejected_fit: SystemFit | None = None
    """Of the rejected peak, beside the planets."""
    ending: tuple[Notice, ...] = ()
    """Why it stopped early, if it did."""
    interrupted: bool = False
    """Whether Ctrl-C was the cause."""

    @classmethod
    def start(
        cls, plan: SearchPlan, data: RVData, null: pm.Model, known: Mapping[str, PlanetPriors]
    ) -> Self:
        """With the known planets fitted, and nothing tested."""
        if plan.keplerian is False:
            known = {n: x if x.eccentricity else x.fixing(eccentricity=0) for n, x in known.items()}
        with one_blas_thread():
            alone = Detector(data, null, plan.options)
            system = entered(alone, known)
        spins = [] if system.noise is None else rotations_at(alone, system.noise)
        return cls(plan, alone, system, (Step(rotations=spins),) * len(known))

    @cached_property
    def fit(self) -> SystemFit:
        """The system in the data."""
        return self.alone.system_fit(self.system)

    @cached_property
    def orbits(self) -> LinearOrbits:
        """The planets, as the null of the next blind step holds them.

        Two columns for each eccentricity would take up much of a further small planet. So the test
        of whole systems holds a planet that it found on a circle, unless the data show a shape.
        """
        planets = self.system.planets
        if not isinstance(self.plan.options.bayes_factor, AnyPlanets):
            return self.fit.linearized()
        if (held := tuple(map(_on_a_circle, planets))) == planets:
            return self.fit.linearized()
        with one_blas_thread():
            return self.alone.system_fit(replace(self.system, planets=held)).refitted().linearized()

    @property
    def partial(self) -> bool:
        """Whether Ctrl-C or an error cut it short."""
        return any(notice.kind == words.StoppedSearch.name for notice in self.ending)

    @property
    def stated(self) -> int:
        """How many planets were known from the start. They come first."""
        pairs = zip(self.system.planets, self.steps, strict=False)
        return sum(planet.known and not step.given for planet, step in pairs)

    def _rechecked(self) -> Self:
        """With the known planets' ephemerides weighed again, beside a planet that is new."""
        with one_blas_thread():
            return replace(self, system=checked(self.alone, self.system, self.stated))

    def _next_name(self) -> str:
        taken = [planet.name for planet in self.system.planets]
        return signal_names(self.alone.null.model, 1, [*taken, *map(slug, taken)])[0]

    def first(self, count: int) -> Self:
        """With only so many planets, and no rejected peak."""
        system = replace(self.system, rejected=None)
        if not count:
            system = System()
        elif count < len(system.planets) or system.noise is None:
            system = self.fit.only(system.planets[:count]).system
        return replace(self, system=system, steps=self.steps[:count])

    def with_given(self, period: float, known: bool, restraint: float) -> Self:
        """With a planet that is not tested. Unless it is ``known``, it may move on its peak."""
        given, span = self.plan.priors, self.alone.span
        if known:  # a period or a transit of the test's is another planet's
            own = PlanetPriors.of(BayesFactor())
            kept = {name: own.words[name] for name in ("period", "transit_time")}
            given = replace(given, period=None, transit_time=None, words=given.words | kept)
        if known or self.plan.options.period is not None:
            given = given.fixing(period=period)
        window = given.window_about(1 / period, span)
        planet = Companion.at(1 / period, window, given, self.alone.data.time)
        planet = replace(planet, name=self._next_name(), known=known, restraint=restraint)
        system = self.fit.with_planet_at(planet).system
        assert system.noise is not None
        step = Step(given=True, rotations=rotations_at(self.alone, system.noise))
        return replace(self, system=system, steps=(*self.steps, step))._rechecked()

    def _run(self, options: SignificanceOptions, row: int) -> tuple[Step, SystemFit]:
        """Test a row, counted from 0, given the planets of all the others."""
        if row and options.random_seed is not None:
            options = replace(
                options, random_seed=Seeds.of(options.random_seed).integer("step", row)
            )
        if options.checkpoint is not None:
            path = Path(options.checkpoint)
            own = path.with_name(f"{path.stem}-step{row + 1}{path.suffix}")
            options = replace(options, checkpoint=own)
        if row == (count := len(self.system.planets)):
            orbits = self.orbits if count else None
        else:
            orbits = self.fit.linearized(without=row) if count > 1 else None
        null = null_given(self.alone, orbits, options)
        return run_step(self.alone.data, null, self.plan.threshold, options)

    def _after_a_step(self, options: SignificanceOptions) -> Self:
        step, peak = self._run(options, len(self.steps))
        if (test := options.bayes_factor) and names_one_planet(test, self.alone.span):
            with one_blas_thread():
                others = self.fit.linearized() if self.system.planets else None
                peak = checked_peak(self.alone, others, peak)
        planet = replace(peak.system.planets[0], name=self._next_name())
        time = self.alone.data.time
        if step.accepted and (
            sets := probabilities(self.system.planets, (*self.steps, step), time)
        ):
            step = _unless_improbable(step, sets, planet.period, time)
        steps = (*self.steps, step)
        if not step.accepted:
            # With no planet, the outliers are those beside this peak.
            system = self.system if self.system.planets else replace(peak.system, planets=())
            system = replace(system, rejected=planet)
            return replace(self, system=system, steps=steps, rejected_fit=peak)
        with one_blas_thread():
            # The noise starts from its fit beside that peak.
            fit = self.alone.system_fit(replace(peak.system, planets=self.system.planets))
            if options.bayes_factor is not None:
                fit = fit.with_planet(planet)
            else:  # the peak was fitted as a sinusoid, within what was searched
                given, window = self.plan.priors, planet.window
                if not planet.fixed_period:
                    window = given.window_about(1 / planet.period, self.alone.span)
                fit = fit.with_planet_at(replace(planet, given=given, window=window))
        return replace(self, system=fit.system, steps=steps)._rechecked()

    def _next_options(self) -> SignificanceOptions | None:
        """With the periods that the next step searches; None if none is left."""
        options, span, planets = self.plan.options, self.alone.span, self.system.planets
        test = options.bayes_factor
        if options.period is not None:
            listed = np.asarray(options.period)
            left = [x for x in listed if not any(np.isclose(x, own.period) for own in planets)]
            return options if not planets else replace(options, period=left) if left else None
        if test and names_one_planet(test, span):
            return options if all(planet.known for planet in planets) else None
        if not planets:
            return options
        exclude = [*map(tuple, excluded_ranges(options.exclude)), *self.system.peaks(span)]
        return replace(options, exclude=exclude).beside(
            self.system.orbits[:, [FREQUENCY, AMPLITUDE]]
        )

    def _with_tested(self, row: int) -> Self:
        options = options_of_its_test(self.plan.options, self.alone.data, self.system, row)
        step = self._run(options, row)[0]
        return replace(self, steps=(*self.steps[:row], step, *self.steps[row + 1 :]))

    def finished(self) -> Self:
        """After blind steps until one fails, and a test of each known planet given all the others.

        The known ones come last, so that no planet counts as noise while they are tested.
        """
        untested = [Step(rotations=step.rotations) for step in self.steps[: self.stated]]
        own = replace(self, steps=(*untested, *self.steps[self.stated :]))
        most, row = self.plan.max_signals, 0
        try:
            while own.system.rejected is None and (options := own._next_options()) is not None:
                row = len(own.steps)
                if row - self.stated >= most:
                    own = replace(own, ending=(words.EnoughSignals(most),))
                    break
                try:
                    own = own._after_a_step(options)
                except ValueError as error:
                    if not own.steps:
                        raise
                    own = replace(own, ending=(words.StoppedSearch(row + 1, str(error)),))
                    break
            for row in range(self.stated):
                own = own._with_tested(row)
        except KeyboardInterrupt:
            if not any(step.given or step.result is not None for step in own.steps):
                raise
            return replace(
                own, ending=(*own.ending, words.StoppedSearch(row + 1, "")), interrupted=True
            )
        return own


def _on_a_circle(planet: Companion) -> Companion:
    """The planet with its eccentricity fixed at 0, unless it is known or that does not fit."""
    shape, spread = planet.coordinates[[H, K]], planet.covariance[H : K + 1, H : K + 1]
    if planet.known or not np.isfinite(spread).all() or shape @ pinv(spread) @ shape > _ECCENTRIC:
        return planet
    circle = planet.coordinates.copy()
    circle[[H, K]] = 0
    return replace(planet, given=planet.given.fixing(eccentricity=0), coordinates=circle)


def probabilities(
    planets: Sequence[Companion], steps: Sequence[Step], time: Array
) -> SetProbabilities | None:
    """Of whole systems, from the steps of these planets and any step after them, at times (N,).

    A planet whose step weighed no sets, such as a known one, is taken as certain. None if no step
    did.
    """
    weighed = [(row, step.sets) for row, step in enumerate(steps) if step.sets is not None]
    if not weighed:
        return None
    sets = weighed.pop()[1]
    for row, earlier in reversed(weighed):
        sets = earlier.followed_by(1 / planets[row].period, sets)
    for planet, step in zip(planets, steps, strict=False):
        if step.sets is None:
            sets = sets.with_planet(1 / planet.period, on_its_peak(1 / planet.period, time))
    return sets


def _unless_improbable(step: Step, sets: SetProbabilities, period: float, time: Array) -> Step:
    """A significant step, which accepts its period only if that is more probably there than not."""
    if sets.inclusion(1 / period, time) > PROBABLE:
        return step
    assert step.sets is not None
    rivals = tuple((1 / x, sets.inclusion(x, time)) for x in step.sets.peaks(time)[:_MOST_NAMED])
    return replace(step, accepted=False, notices=[*step.notices, words.NoProbablePeriod(rivals)])


def model_notices(model: pm.Model) -> list[Notice]:
    """What was said of a model when it was built."""
    return [x for _, built in marked(model.observed_RVs, Built) for x in built.notices]


def notices_of(steps: Sequence[Step], said: Sequence[Notice]) -> list[Notice]:
    """Each step's notices once, less those that are ``said`` already.

    Misfits count only in the last step, when no signal is left out.
    """
    first: dict[str, Notice] = {}
    for number, step in enumerate(steps, 1):
        for notice in step.notices:
            if step is steps[-1] or not notice.of_the_fit:
                own = notice if notice.of_the_fit else words.InStep(number, notice)
                first.setdefault(str(notice), own)
    known = set(map(str, said))
    return [notice for text, notice in first.items() if text not in known]


def _test(options: SignificanceOptions, given: bool, keplerian: bool | None) -> Any:
    """The test that the user gave, or the default one, for orbits of the kind that is added."""
    if not given:
        if options.recommended_test == "max":
            return "max"
        return "likelihood-ratio" if keplerian is False else options.test_of_a_search
    if (test := options.bayes_factor) is None or keplerian is not False:
        return options.test
    if isinstance(test, AnyPlanets):
        raise ValueError(
            "keplerian=False adds circular orbits, but test='any-planets' weighs eccentric ones "
            "too. Remove one of the two."
        )
    if test.eccentricity is not None and not (
        isinstance(test.eccentricity, Real) and not test.eccentricity
    ):
        raise ValueError(
            "keplerian=False adds circular orbits, but the BayesFactor has an eccentricity. Remove "
            "one of the two."
        )
    return replace(test, eccentricity=0)


def _checked(
    threshold: float, keplerian: bool | None, keywords: dict[str, Any]
) -> SignificanceOptions:
    if keywords.get("peak") is not None:
        raise OptionError(
            "peak= tests one peak, and a search takes the highest at each step. Remove it, or call "
            "`significance`.",
            "peak",
        )
    options = SignificanceOptions.of(keywords)
    for name, value in (("idata", options.idata), ("generator", options.generator)):
        if value is not None:
            raise ValueError(
                f"{name}= belongs to one null model, and a search changes it at each step. Remove "
                "it, or call `significance`."
            )
    if options.period is not None:
        days = positive(options.period, "period", u.day, "days").tolist()
        options = replace(
            options, period=tuple(days) if isinstance(options.period, tuple) else days
        )
    if options.random_seed is not None:
        options = replace(options, random_seed=Seeds.of(options.random_seed).root)
    options = replace(options, test=_test(options, options.test != AUTO, keplerian))
    return sized_to_decide(threshold, options)
