"""Notices of periods that a user listed, and may have meant otherwise."""

from dataclasses import dataclass
from typing import ClassVar

from threesd_bayes.words.notice import Notice


@dataclass(frozen=True)
class PeriodPair(Notice):
    first: float
    second: float
    urgent: ClassVar[bool] = True

    def __str__(self) -> str:
        return (
            f"period=({self.first:g}, {self.second:g}) tests these two periods and nothing between "
            "them: it is neither a range nor a period with its error. To search a range, pass a "
            "grid as frequency=. To confirm that two periods are meant, pass them as a list."
        )


@dataclass(frozen=True)
class GridFilled(Notice):
    given: int
    searched: int

    def __str__(self) -> str:
        return (
            f"The grid has steps wider than a peak, which is 1 / span, so its {self.given:,} "
            f"frequencies were filled in to {self.searched:,}. To test separate periods and "
            "nothing between them, pass them as period= in place of frequency=."
        )


@dataclass(frozen=True)
class PeriodTooShort(Notice):
    period: float
    urgent: ClassVar[bool] = True

    def __str__(self) -> str:
        return (
            f"A period of {self.period:g} d ({86_400 * self.period:.3g} seconds) is tested, which "
            "is shorter than any gap between the observations. Check that every value of period= "
            "is a period in days."
        )
