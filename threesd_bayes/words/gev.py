"""Notices of a fitted extreme value distribution."""

from dataclasses import dataclass

from threesd_bayes.words.notice import Notice


@dataclass(frozen=True)
class PoorFit(Notice):
    ratio: float

    def __str__(self) -> str:
        return (
            f"The GEV fits the tail poorly: it predicts {self.ratio:.2g} times the counted number "
            "of the highest statistics. Raise replicates, or use tail='auto'."
        )


class OutOfReach(Notice):
    def __str__(self) -> str:
        return "the fitted GEV does not reach the statistic"


class Extrapolated(Notice):
    def __str__(self) -> str:
        return "extrapolated"
