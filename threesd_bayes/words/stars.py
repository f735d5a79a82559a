"""What a user should know of a star's model, and of the signals that a search finds in it."""

from dataclasses import dataclass
from typing import Any, Self

from threesd_bayes.words.notice import Notice


def _listed(names: tuple[str, ...], most: int = 8) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


@dataclass(frozen=True)
class RotationNotCovered(Notice):
    """The ``indicators`` could have shown a rotation, and none does."""

    indicators: tuple[str, ...]

    def __str__(self) -> str:
        return (
            f"Rotation is not covered: none shows in {_listed(self.indicators)}, so the star is "
            "taken to have no spots. If it has, give rotation_period= in days."
        )


@dataclass(frozen=True)
class RotationFromIndicators(Notice):
    """The centre of the prior, in days, was taken from the ``indicators``."""

    period: float
    indicators: tuple[str, ...]

    def __str__(self) -> str:
        return (
            f"The rotation period, {self.period:.3g} d, was taken from {_listed(self.indicators)}. "
            "It may be half of the true one. Give rotation_period= if you know it."
        )


@dataclass(frozen=True)
class LightCurveUnused(Notice):
    """A light curve was given, and shows no rotation at the period that the model has."""

    def __str__(self) -> str:
        return (
            "The light curve was not used: it shows no rotation, or none near the model's period. "
            "It must span two rotations or more, with its time in days."
        )


@dataclass(frozen=True)
class IndicatorsChosen(Notice):
    """Some columns were taken for activity indicators, and others not."""

    used: tuple[str, ...]
    unused: tuple[str, ...]

    def __str__(self) -> str:
        return (
            f"The model has slopes on {_listed(self.used) or 'no indicator'}. It leaves out "
            f"{_listed(self.unused)}: unasked, it takes one usable column of each main kind of "
            "activity indicator, if the points allow. Choose for yourself with indicators=[...]."
        )


@dataclass(frozen=True)
class IndicatorUnusable(Notice):
    """An indicator that was asked for has no slope."""

    name: str
    fewest: int

    def __str__(self) -> str:
        return (
            f"Indicator {self.name!r} is left out: it is constant, or no instrument has "
            f"{self.fewest} values of it."
        )


@dataclass(frozen=True)
class IndicatorMended(Notice):
    """Of the ``total`` points on which an indicator's slopes act, some had no usable value."""

    name: str
    filled: int
    total: int

    def __str__(self) -> str:
        return (
            f"Indicator {self.name!r} is missing or wild at {self.filled} of {self.total} points, "
            "where it was interpolated in time."
        )


@dataclass(frozen=True)
class _Points(Notice):
    """Some points, by their indices in the data, and their times in days."""

    indices: tuple[int, ...]
    times: tuple[float, ...]
    of_the_fit = True

    @classmethod
    def among(cls, time: Any, chosen: Any) -> Self:
        """Those of all the times that a mask picks."""
        indices = tuple(index for index, picked in enumerate(chosen) if picked)
        return cls(indices, tuple(float(time[index]) for index in indices))

    def _named(self, most: int = 6) -> str:
        pairs = list(zip(self.indices, self.times, strict=True))
        named = ", ".join(f"{index} (time {time:.4f})" for index, time in pairs[:most])
        more = f" and {len(pairs) - most} more" if len(pairs) > most else ""
        return f"point{'s' * (len(pairs) > 1)} {named}{more}"


_FAILED = "so far from all other velocities that no orbit could join them"


class FailedSetAside(_Points):
    """The model has an offset for each of these failed exposures."""

    of_the_fit = False

    def __str__(self) -> str:
        return (
            f"Set aside as failed exposures, counting from 0: {self._named()}, {_FAILED}. If "
            "they come from another instrument, label it. `data.failed` marks them."
        )


class FailedKept(_Points):
    """A model that was written by hand meets these failed exposures."""

    of_the_fit = False

    def __str__(self) -> str:
        return (
            f"Failed exposures can ruin the fit of this model, counting from 0: {self._named()}, "
            f"{_FAILED}. Build the model on data[~data.failed]."
        )


class FailedNotBinned(_Points):
    """These failed exposures share a night with sound ones."""

    def __str__(self) -> str:
        return (
            f"Left out of the nightly means as failed exposures, counting from 0: "
            f"{self._named()}, {_FAILED}."
        )


class OutliersSetAside(_Points):
    """The Bayes factor gave these points no say."""

    def __str__(self) -> str:
        return (
            f"Set aside as outliers, counting from 0: {self._named()}. They have no say in the "
            "Bayes factor, nor in the noise that is estimated. Look at those exposures."
        )


class OutliersDominate(_Points):
    """These points set the fitted noise, under a test that keeps every point."""

    def __str__(self) -> str:
        return (
            f"The residuals are dominated by {self._named()}, counting from 0. Outliers inflate "
            "the noise and can hide a planet, or these may be the periastron of an eccentric one. "
            "Remove bad exposures, or run `search` with its defaults, which tells the two apart."
        )
