"""Notices of a fit, of the periods that were asked for, and of a run as a whole."""

from dataclasses import dataclass
from typing import ClassVar

from threesd_bayes.words.notice import Notice

_RESUME = "With checkpoint=, the same call goes on from here."


class Unconverged(Notice):
    def __str__(self) -> str:
        return (
            "The fit of the null model to the data did not converge. Replicates are fitted alike, "
            "but the test may lose power: narrow the priors, or fix a poorly known parameter."
        )


class CoarseScan(Notice):
    def __str__(self) -> str:
        return (
            "The prior of a non-linear parameter, such as a period, is too wide to scan finely, "
            "so the fit may miss its best value. Narrow that prior."
        )


@dataclass(frozen=True)
class WrongScatter(Notice):
    ratio: float
    of_the_fit: ClassVar[bool] = True

    def __str__(self) -> str:
        return (
            f"The null model cannot reproduce the scatter of the data, which is {self.ratio:.2g} "
            "times that of its replicates. Free the jitter, widen its prior, or check the error "
            "bars."
        )


@dataclass(frozen=True)
class BeyondTraining(Notice):
    ratio: float
    of_the_fit: ClassVar[bool] = True

    def __str__(self) -> str:
        return (
            f"The null model cannot reproduce the scatter of the data, which is {self.ratio:.2g} "
            "times that of the training series. The excess counts as signal, so the p-value may be "
            "far too small. If it is activity that an indicator misses, add a "
            "nuisance.GaussianProcess."
        )


@dataclass(frozen=True)
class WrongCorrelation(Notice):
    seen: float
    expected: float
    spread: float
    of_the_fit: ClassVar[bool] = True

    def __str__(self) -> str:
        return (
            "The null model cannot reproduce the correlation of the data: beside the highest peak, "
            f"neighbouring whitened residuals correlate at {self.seen:.2f}, against "
            f"{self.expected:.2f} +- {self.spread:.2f} in its replicates. The p-value may be far "
            "too small. Use star_model, or add a coloured noise such as noise.Exponential(), or "
            "more planets."
        )


@dataclass(frozen=True)
class PriorConflict(Notice):
    variables: tuple[str, ...]
    of_the_fit: ClassVar[bool] = True

    def __str__(self) -> str:
        return (
            f"The prior of {', '.join(map(repr, self.variables))} conflicts with the data: the "
            "estimate lies far in its tail. Check its units, or widen it."
        )


def extreme(parameters: tuple[tuple[str, float], ...]) -> str:
    """Where in the draws some replicates were lost, if a parameter shows that."""
    return "".join(f", at draws with {name} near {value:.2g}" for name, value in parameters)


@dataclass(frozen=True)
class TooExtreme(Notice):
    count: int
    replicates: int
    parameters: tuple[tuple[str, float], ...] = ()

    def __str__(self) -> str:
        return (
            f"{self.count:,} of {self.replicates:,} replicates were too extreme to have a statistic"
            f"{extreme(self.parameters)}. They count as reaching the data, which can only raise "
            "the p-value. If no star is like that, narrow the prior."
        )


@dataclass(frozen=True)
class Imprecise(Notice):
    mode: str
    error: float
    asked: float

    def __str__(self) -> str:
        return (
            f"Mode {self.mode!r} has a relative error of {self.error:.0%}, where {self.asked:.1%} "
            "was asked for. That is out of reach of the largest run, or was interrupted. Quote the "
            "value as it is, or ask for less."
        )


@dataclass(frozen=True)
class CheckpointUnwritten(Notice):
    path: str
    cause: str
    urgent: ClassVar[bool] = True

    def __str__(self) -> str:
        return (
            f"The checkpoint {self.path} cannot be written: {self.cause}. The run goes on without "
            "it. What it holds is whole, and the same call can resume from that."
        )


@dataclass(frozen=True)
class Interrupted(Notice):
    finished: int
    planned: int
    what: str

    def __str__(self) -> str:
        return (
            f"Interrupted: the result is partial, with {self.finished} of {self.planned} "
            f"{self.what}. {_RESUME}"
        )


@dataclass(frozen=True)
class SlowPosteriors(Notice):
    count: int
    datasets: int
    urgent: ClassVar[bool] = True

    def __str__(self) -> str:
        return (
            f"Importance sampling cannot give the posterior of {self.count} of the {self.datasets} "
            "data sets, so each of those gets a run of pm.sample. If that is too slow, lower "
            "datasets, or leave 'posterior' out of modes."
        )


@dataclass(frozen=True)
class DoubtfulPosteriors(Notice):
    count: int
    first: str

    def __str__(self) -> str:
        return f"MCMC was in doubt on {self.count} data sets. The first: {self.first}"


class Unbracketed(Notice):
    def __str__(self) -> str:
        return "The amplitudes bracket the limit at no period. Widen their range."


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


@dataclass(frozen=True)
class Overflowed(Notice):
    """Some draws of the parameters gave velocities that are not finite."""

    count: int
    datasets: int

    def __str__(self) -> str:
        return (
            f"{self.count} of the {self.datasets} simulated data sets overflowed, and are left out "
            "of the rates. The priors allow velocities that no star has: narrow them."
        )
