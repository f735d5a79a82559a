"""Which sampler gave a posterior and why, and what it may have missed."""

from threesd_bayes.words.notice import Kind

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


ModesMayBeMissing = Kind(
    "ModesMayBeMissing",
    "variable",
    "The posterior of {variable!r} has a mode so narrow that only one of several searches found "
    "it, so other modes may be missing. If it is a period, narrow its prior to the peak that you "
    "mean, and run its aliases one at a time.",
)
"""Only one of several independent searches found some mode of the posterior."""

ModesNotWeighed = Kind(
    "ModesNotWeighed",
    "variable",
    "The posterior of {variable!r} has separate modes, and pm.sample does not move between them, "
    "so their weights are those of the chains' starting points. Leave sample_kwargs out, if you "
    "gave it, or narrow the prior to one mode at a time.",
)
"""The posterior has separate modes, and was left to a sampler that cannot cross them."""


def _remedy(given: bool, options: str) -> str:
    """How to get other chains. Beside ``idata=``, ``sample_kwargs`` would be refused."""
    return (
        f"Sample it again with the options {options}" if given else f"Pass sample_kwargs={options}"
    )


def _longer(given: bool) -> str:
    remedy = _remedy(given, "{'tune': 4000, 'draws': 4000}")
    return f"{remedy}, or narrow the priors if the posterior has several modes."


OneChain = Kind(
    "OneChain", "", "The posterior has one chain, so R-hat cannot check it. Sample 4 chains."
)
"""The posterior has a single chain."""

ChainsDisagree = Kind(
    "ChainsDisagree",
    "variable rhat limit given",
    "The posterior's chains disagree: R-hat is {rhat:.3g} for {variable!r}, above {limit}. {given}",
    arguments="sample_kwargs",
    given=_longer,
)
"""A variable's R-hat is above the limit."""

FewEffectiveDraws = Kind(
    "FewEffectiveDraws",
    "variable size limit given",
    "The effective sample size is {size:.0f} for {variable!r}, below {limit}. {given}",
    arguments="sample_kwargs",
    given=_longer,
)
"""A variable's effective sample size is below the limit."""

Divergences = Kind(
    "Divergences",
    "count draws given",
    "The posterior has {count} divergences in {draws} draws, and may be biased. {given}, or "
    "narrow the priors.",
    arguments="sample_kwargs",
    given=lambda given: _remedy(given, "{'target_accept': 0.999}"),
)
"""Some trajectories of NUTS diverged."""

OtherDensities = Kind(
    "OtherDensities",
    "training",
    "The log probabilities recorded in idata= are not those of this model{training}, though its "
    "draws are close to that posterior. If the priors or the noise have changed since, sample "
    "again.",
    training=lambda training: " and the training series" * training,
)
"""A given posterior passed the test of its draws, but records another model's density."""
