"""Which sampler gave a posterior and why, and what it may have missed."""

from dataclasses import dataclass

from threesd_bayes.words.notice import Notice

POPULATION, NUTS = "population Metropolis", "NUTS"
OWN_STEPS, GIVEN = "pm.sample", "given"

MARGINAL = "It is the default. The linear terms were integrated out, and then drawn exactly."
JOINT = "It is the default. It sampled PyMC's own density of all the parameters."
MARGINAL_DISAGREES = (
    "It is the default. It sampled PyMC's own density of all the parameters, since our closed "
    "form for the linear terms does not agree with that density."
)
ASKED = "sample_kwargs was given, and its options are those of pm.sample."
PASSED = "The posterior was passed as idata=."
BATCHES_DISAGREE = "The model's density comes out differently on batches than in PyMC itself."
NO_START = "The default sampler found too few points that the model allows."


def discrete(name: str) -> str:
    """Why a model with this variable goes to PyMC's samplers."""
    return f"{name!r} is discrete, and the default sampler takes only continuous parameters."


def too_many(count: int, most: int) -> str:
    """Why a large model goes to NUTS."""
    return (
        f"The model has {count} parameters that cannot be integrated out, and the default sampler "
        f"takes {most}."
    )


def not_mixed(name: str) -> str:
    """Why the default sampler's chains were discarded."""
    return f"The default sampler's chains did not mix in {name!r}."


@dataclass(frozen=True)
class ModesMayBeMissing(Notice):
    """Only one of several independent searches found some mode of the posterior."""

    variable: str

    def __str__(self) -> str:
        return (
            f"The posterior of {self.variable!r} has a mode so narrow that only one of several "
            "searches found it, so other modes may be missing. If it is a period, narrow its prior "
            "to the peak that you mean, and run its aliases one at a time."
        )


@dataclass(frozen=True)
class ModesNotWeighed(Notice):
    """The posterior has separate modes, and was left to a sampler that cannot cross them."""

    variable: str

    def __str__(self) -> str:
        return (
            f"The posterior of {self.variable!r} has separate modes, and pm.sample does not move "
            "between them, so their weights are those of the chains' starting points. Leave "
            "sample_kwargs out, if you gave it, or narrow the prior to one mode at a time."
        )


def _remedy(given: bool, options: str) -> str:
    """How to get other chains. Beside ``idata=``, ``sample_kwargs`` would be refused."""
    return (
        f"Sample it again with the options {options}" if given else f"Pass sample_kwargs={options}"
    )


def _longer(given: bool) -> str:
    remedy = _remedy(given, "{'tune': 4000, 'draws': 4000}")
    return f"{remedy}, or narrow the priors if the posterior has several modes."


class OneChain(Notice):
    """The posterior has a single chain."""

    def __str__(self) -> str:
        return "The posterior has one chain, so R-hat cannot check it. Sample 4 chains."


@dataclass(frozen=True)
class ChainsDisagree(Notice):
    """A variable's R-hat is above the limit."""

    variable: str
    rhat: float
    limit: float
    given: bool

    def __str__(self) -> str:
        return (
            f"The posterior's chains disagree: R-hat is {self.rhat:.3g} for {self.variable!r}, "
            f"above {self.limit}. {_longer(self.given)}"
        )


@dataclass(frozen=True)
class FewEffectiveDraws(Notice):
    """A variable's effective sample size is below the limit."""

    variable: str
    size: float
    limit: float
    given: bool

    def __str__(self) -> str:
        return (
            f"The effective sample size is {self.size:.0f} for {self.variable!r}, below "
            f"{self.limit}. {_longer(self.given)}"
        )


@dataclass(frozen=True)
class Divergences(Notice):
    """Some trajectories of NUTS diverged."""

    count: int
    draws: int
    given: bool

    def __str__(self) -> str:
        remedy = _remedy(self.given, "{'target_accept': 0.999}")
        return (
            f"The posterior has {self.count} divergences in {self.draws} draws, and may be biased. "
            f"{remedy}, or narrow the priors."
        )


@dataclass(frozen=True)
class OtherDensities(Notice):
    """A given posterior passed the test of its draws, but records another model's density."""

    training: bool

    def __str__(self) -> str:
        given = "this model and the training series" if self.training else "this model"
        return (
            f"The log probabilities recorded in idata= are not those of {given}, though its draws "
            "are close to that posterior. If the priors or the noise have changed since, sample "
            "again."
        )
