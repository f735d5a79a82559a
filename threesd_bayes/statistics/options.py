"""The options of Algorithm 1, with their defaults. `detect` documents each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

from numpy.typing import ArrayLike

from threesd_bayes.core.arrays import Array

AUTO = "auto"


@dataclass(frozen=True, eq=False, kw_only=True)
class DetectorOptions:
    """What is searched, with which periodogram, and by which test."""

    frequency: ArrayLike | None = None
    periodogram: str | Callable[[Array, Array, Array], Array] = "whitened"
    test: str | Callable = "max"
    training: Any = None
    standardize: str | int | None = "model"
    period: ArrayLike | None = None
    exclude: Sequence[tuple[float, float]] | None = None
    latent_noise: Sequence[str] | None = None

    def for_detector(self, raw_power: bool = False) -> "DetectorOptions":
        """Algorithm 1's options alone, without any that a study adds, and with no "auto" left.

        "auto" stands for the defaults above, or with ``raw_power`` for raw Lomb-Scargle power.
        """
        own = {field.name: getattr(self, field.name) for field in fields(DetectorOptions)}
        if self.periodogram == AUTO:
            own["periodogram"] = "lomb-scargle" if raw_power else DetectorOptions.periodogram
        if self.standardize == AUTO:
            own["standardize"] = None if raw_power else DetectorOptions.standardize
        return DetectorOptions(**own)
