"""What is said of a small p-value: of splitting, and of a fitted extreme value distribution."""

from dataclasses import dataclass

from threesd_bayes.words.notice import Notice

_STOPS = {
    "floor": "stopped at tail_floor",
    "budget": "stopped at tail_budget",
    "stuck": "the chains stopped moving",
    "ceiling": "the statistic stopped rising",
    "failed": "too many series had no statistic",
}
_STALLS = {
    "stuck": (
        "its chains stopped moving. The statistic may jump between similar series, or a sampler "
        "of the model may have no small moves (give a pm.CustomDist dist= in place of random=). "
        "A larger tail_budget may get further."
    ),
    "ceiling": (
        "the simulated statistics met a tie or a ceiling below the data's. Check that the null "
        "model can give such data at all, and that a test of your own is continuous."
    ),
    "failed": (
        "too many series in the tail gave no finite statistic. Narrow the priors, so that the "
        "covariance stays positive definite, and check any periodogram or test of your own."
    ),
}


@dataclass(frozen=True)
class Stopped(Notice):
    """Why there is only a bound."""

    ending: str

    def __str__(self) -> str:
        return _STOPS[self.ending]


@dataclass(frozen=True)
class Stalled(Notice):
    ending: str

    def __str__(self) -> str:
        return f"Splitting stopped short of the data's statistic, as {_STALLS[self.ending]}"


@dataclass(frozen=True)
class MissedRoute(Notice):
    log10: float
    exceedances: int
    replicates: int

    def __str__(self) -> str:
        return (
            f"Splitting gave log10 p = {self.log10:.1f}, but {self.exceedances:,} of "
            f"{self.replicates:,} plain replicates reached the statistic, by a route that it "
            "missed. The count is reported. Raise draws and replicates to make it more precise."
        )


@dataclass(frozen=True)
class FewDraws(Notice):
    carriers: int
    draws: int

    def __str__(self) -> str:
        return (
            f"About {self.carriers} of {self.draws:,} parameter draws carry the tail, so rarer "
            "draws may make the p-value larger than its error allows. Sample the posterior for "
            "longer, or use the 'prior' mode, whose parameters move freely."
        )


class RestsOnFewDraws(Notice):
    def __str__(self) -> str:
        return "few parameter draws carry the tail"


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
