"""The options of Algorithm 1, with their defaults. `detect` documents each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

from numpy.typing import ArrayLike

from threesd_bayes.core.arrays import Array
from threesd_bayes.planets.user_priors import AnyPlanets, BayesFactor

AUTO = "auto"


@dataclass(frozen=True, eq=False, kw_only=True)
class DetectorOptions:
    """What is searched, with which periodogram, and by which test."""

    frequency: ArrayLike | None = None
    periodogram: str | Callable[[Array, Array, Array], Array] = "whitened"
    test: str | Callable | BayesFactor = AUTO
    training: Any = None
    standardize: str | int | None = "model"
    period: ArrayLike | None = None
    peak: Any = None
    exclude: Sequence[tuple[float, float]] | None = None
    latent_noise: Sequence[str] | None = None

    @property
    def bayes_factor(self) -> BayesFactor | None:
        """The planet's priors, if the test is the Bayes factor."""
        if self.test is BayesFactor or (isinstance(self.test, str) and self.test == "bayes-factor"):
            return BayesFactor()
        if isinstance(self.test, str) and self.test == AnyPlanets.NAME:
            return AnyPlanets()
        return self.test if isinstance(self.test, BayesFactor) else None

    @property
    def compares_fits(self) -> bool:
        """Whether the test compares whole fits, and so takes only the whitened periodogram."""
        ratios = ("likelihood-ratio", "likelihood-ratio-by-octave")
        return self.bayes_factor is not None or self.test in ratios

    @property
    def recommended_test(self) -> str:
        """The Bayes factor, or "max" beside an option that rules out comparing whole fits."""
        plain = self.periodogram in (AUTO, "whitened") and self.standardize in (AUTO, "model")
        return "bayes-factor" if plain and self.training is None else "max"

    def for_detector(self, raw_power: bool = False) -> "DetectorOptions":
        """Algorithm 1's options alone, without any that a study adds, and with no "auto" left.

        "auto" stands for the Max test on standardized whitened power, or with ``raw_power`` on raw
        Lomb-Scargle power. `default_test.detector_for` first sees whether that test will do.
        """
        raw_power = raw_power and not self.compares_fits
        own = {field.name: getattr(self, field.name) for field in fields(DetectorOptions)}
        if self.test == AUTO:
            own["test"] = "max"
        if self.periodogram == AUTO:
            own["periodogram"] = "lomb-scargle" if raw_power else DetectorOptions.periodogram
        if self.standardize == AUTO:
            own["standardize"] = None if raw_power else DetectorOptions.standardize
        return DetectorOptions(**own)
