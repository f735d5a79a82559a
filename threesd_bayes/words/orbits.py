"""The priors of a posterior of orbits, and the doubts about it."""

from dataclasses import dataclass

from threesd_bayes.words.notice import Notice

NO_PLANET = (
    "The search accepted no planet, so there is no orbit to sample. For an upper limit on one "
    "planet whose period is known, search with test=BayesFactor(period=..., transit_time=...). "
    "For limits at any period, call `detection_limits`."
)
NO_TRAINING = (
    "The search had training=, which its file does not hold, and the noise depends on it. Run the "
    "search again, and give the training series as an array if it is to be saved."
)
OF_THE_TEST = "that of the search's test"
ANY_OMEGA, NO_OMEGA = "uniform", "fixed at pi / 2, since a circular orbit has no periastron"


def period_prior(own: str | None, shortest: float, longest: float) -> str:
    """One planet's: the user's ``own`` prior or the default, between two periods in days."""
    if shortest == longest:
        return f"fixed at {shortest:.12g}"
    return f"{own or 'log-uniform'}, between {shortest:.10g} and {longest:.10g} d"


def amplitude_prior(largest: float) -> str:
    """Up to the ``largest`` in m/s."""
    return f"uniform from 0 to {largest / 1000:g} km/s"


def cannot_sample(reason: str) -> str:
    """Why a null model is refused."""
    return (
        f"The orbits cannot be sampled beside this null model. {reason} Sample the search's "
        "`model` with pm.sample instead."
    )


@dataclass(frozen=True)
class OrbitsNotMixed(Notice):
    """The sampler ran out of steps, and its chains fail the usual checks."""

    variable: str
    rhat: float
    size: float

    def __str__(self) -> str:
        return (
            f"The chains have not mixed: R-hat is {self.rhat:.3f} and the effective sample size "
            f"{self.size:.0f} for {self.variable}, so do not quote these intervals. Raise draws, "
            "or give eccentricity= a narrower prior if the orbits are poorly covered."
        )


@dataclass(frozen=True)
class PeriodNotBounded(Notice):
    """A period's posterior reaches an end of the range that was sampled."""

    planet: int
    end: float

    def __str__(self) -> str:
        return (
            f"The data do not confine the period of planet {self.planet} to its peak: the "
            f"posterior reaches {self.end:.6g} d, where its prior ends. The intervals of that "
            "planet depend on this end, so quote them as bounds, or search with a prior on the "
            "period from other data."
        )
