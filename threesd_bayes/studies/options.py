"""The options of the studies, with their defaults and the sizes that a threshold takes."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from os import PathLike
from typing import Any

import pymc as pm
from astropy import units as u

from threesd_bayes.arguments import fraction, positive, whole_number
from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import RunOptions
from threesd_bayes.montecarlo.sample_size import SampleSize, effort_for
from threesd_bayes.montecarlo.sources.simulated import Spread
from threesd_bayes.montecarlo.stopping import Stop
from threesd_bayes.montecarlo.tails import Tail, importance
from threesd_bayes.planets.user_priors import AnyPlanets
from threesd_bayes.results.layout import MODES
from threesd_bayes.statistics.options import AUTO, DetectorOptions
from threesd_bayes.words.notice import OptionError

DRAWS, REPLICATES = 100, 200
"""B and b of the paper's layout, where only one or neither is given."""


def checked_modes(modes: Any) -> tuple[str, ...]:
    """One mode or several, as a tuple."""
    chosen = tuple(modes) if isinstance(modes, list | tuple) else (modes,)
    if not chosen or any(mode not in tuple(MODES) for mode in chosen):
        raise ValueError(f"modes must name one or more of {tuple(MODES)}; got {modes!r}.")
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"modes lists a mode twice: {modes!r}. Name each once.")
    return chosen


@dataclass(frozen=True, eq=False, kw_only=True)
class StudyOptions(DetectorOptions, RunOptions):
    """What every study takes: the options of Algorithm 1, of the run, and of the draws."""

    modes: str | Sequence[str] = ("prior", "empirical")
    draws: int | None = None
    refit_noise: bool = True
    generator: pm.Model | None = None
    idata: InferenceData | str | PathLike[str] | None = None
    sample_kwargs: Mapping[str, Any] | None = None
    empirical_prior: str = Spread.shape
    empirical_width: float = Spread.width

    @property
    def mode_names(self) -> tuple[str, ...]:
        """The modes to run, checked."""
        return checked_modes(self.modes)

    @property
    def draw_count(self) -> int:
        """The paper's B."""
        return DRAWS if self.draws is None else whole_number("draws", self.draws)

    @property
    def samples_the_posterior(self) -> bool:
        """Whether the posterior of the data is needed, for which the PyMC model must hold them."""
        return "posterior" in self.mode_names

    @property
    def spread(self) -> Spread:
        """How widely empirical mode draws around the estimates."""
        return Spread(self.empirical_prior, self.empirical_width)

    @property
    def recommended_test(self) -> str:
        """The Bayes factor, or "max" beside an option that rules out comparing whole fits."""
        return super().recommended_test if self.refit_noise else "max"

    def require_an_effect(self, modes: Sequence[str]) -> None:
        """Refuse an option that belongs to a mode which is not among these."""
        for name, mode, given in self._options_of_one_mode():
            if given and mode not in modes:
                text = f"{name} has no effect without {mode!r} in modes. Add it there."
                raise OptionError(text, name, "modes")

    def _options_of_one_mode(self) -> list[tuple[str, str, bool]]:
        return [
            ("idata", "posterior", self.idata is not None),
            ("sample_kwargs", "posterior", bool(self.sample_kwargs)),
            ("empirical_prior or empirical_width", "empirical", self.spread != Spread()),
        ]

    def recorded(self) -> dict[str, Any]:
        """The options that a result stores among its settings, besides Algorithm 1's."""
        return {
            "modes": self.mode_names,
            "draws": self.draws,
            "empirical_prior": self.empirical_prior,
            "empirical_width": self.empirical_width,
            "posterior_given": self.idata is not None,
            "sample_kwargs": self.sample_kwargs or {},
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class SignificanceOptions(StudyOptions):
    """The keywords of `significance`, which `search`, `compare` and `detection_limits` share."""

    periodogram: str | Callable[[Array, Array, Array], Array] = AUTO
    standardize: str | int | None = AUTO
    replicates: int | None = None
    precision: float | None = None
    tail: str = Tail.method
    tail_budget: int | None = None
    tail_floor: float | None = None
    log_densities: bool = False

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "SignificanceOptions":
        """From the keywords that a user gave to a study which passes them on."""
        if unknown := set(keywords) - {field.name for field in fields(cls)}:
            raise TypeError(
                f"Unknown options {sorted(unknown)}. See `significance` for the others."
            )
        return cls(**keywords)

    @property
    def recommended_test(self) -> str:
        """The Bayes factor, or "max" beside an option that rules out comparing whole fits."""
        return "max" if self.tail == "importance" else super().recommended_test

    def beside(self, planets: Array) -> "SignificanceOptions":
        """For a null model that holds planets (J, 2): their frequencies and semi-amplitudes."""
        if not isinstance(self.bayes_factor, AnyPlanets):
            return self
        return replace(self, test=AnyPlanets(earlier=tuple(map(tuple, planets.tolist()))))

    @property
    def test_of_a_search(self) -> str:
        """The `recommended_test`, with whole sets of planets weighed wherever they can be."""
        blind = self.recommended_test != "max" and self.period is None
        return "any-planets" if blind else self.recommended_test

    def _options_of_one_mode(self) -> list[tuple[str, str, bool]]:
        return [*super()._options_of_one_mode(), ("log_densities", "posterior", self.log_densities)]

    def recorded(self) -> dict[str, Any]:
        return super().recorded() | {
            "replicates": self.replicates,
            "tail": self.tail,
            "tail_budget": self.tail_budget,
            "tail_floor": self.tail_floor,
            "precision": self.precision,
            "peak": None if self.peak is None else positive(self.peak, "peak", u.day, "days")[0],
            "period_given": self.period is not None,
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibrationOptions(StudyOptions):
    """The keywords of `calibrate`."""

    datasets: int = 500
    source: str = "prior"

    @property
    def samples_the_posterior(self) -> bool:
        return super().samples_the_posterior or self.source == "posterior"

    def recorded(self) -> dict[str, Any]:
        own = {"datasets": self.datasets, "source": self.source, "refit_noise": self.refit_noise}
        return super().recorded() | own


_EXCEEDANCES = 20
"""Expected at the threshold, where they give a p-value an error of 22%."""
_MOST_COUNTED = 20_000
"""Replicates. Splitting reaches a threshold that needs more in less time."""
_BEFORE_SPLITTING = 2000
"""Replicates that are counted first if splitting follows. They settle most peaks."""


def sized(threshold: float, options: SignificanceOptions, total: float) -> SignificanceOptions:
    """The options, with ``total`` replicates over all draws, unless the user gave their number."""
    draws = options.draw_count
    if options.replicates is None:
        return replace(options, draws=draws, replicates=math.ceil(total / draws))
    replicates = whole_number("replicates", options.replicates)
    if (floor := 1 / (draws * replicates + 1)) > threshold:
        enough = math.ceil(_EXCEEDANCES / threshold / draws)
        raise ValueError(
            f"{draws} draws of {replicates} replicates cannot count a p-value below {floor:.2g}, "
            f"so nothing could pass threshold={threshold}. Pass replicates={enough}."
        )
    return replace(options, draws=draws, replicates=replicates)


def sized_to_decide(threshold: float, options: SignificanceOptions) -> SignificanceOptions:
    """The options, with the most replicates of a count that stops once it is sure."""
    fraction("threshold", threshold)
    total = math.ceil(_EXCEEDANCES / threshold)
    if total > _MOST_COUNTED and options.tail in ("auto", "splitting"):
        total = _BEFORE_SPLITTING
    return sized(threshold, options, total)


def sample_size_of(
    options: SignificanceOptions, tail: Tail, experiment: Experiment, threshold: float | None
) -> SampleSize:
    """A stopping rule, unless the call asks for the paper's B by b or for a method that does."""
    replicates = REPLICATES if options.replicates is None else options.replicates
    grid = SampleSize(options.draw_count, replicates, options.precision, threshold)
    if options.precision is not None or tail.method == "gev":
        return grid
    if threshold is not None:
        return replace(grid, stop=Stop(math.inf, grid.total, threshold=threshold))
    given = options.draws is not None or options.replicates is not None
    if given or tail.method == "importance" or not options.refit_noise:
        return grid
    stop = effort_for(experiment.detector).quoted
    exact = tail.method == "auto" and importance.is_exact(experiment)
    if tail.replaces_a_long_count or (exact and "shuffle" not in options.mode_names):
        stop = replace(stop, most=stop.fewest)
    return SampleSize(stop.most, 1, stop=stop)
