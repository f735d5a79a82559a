"""What stands beside a mode's p-value: short remarks, and why two modes differ."""

from collections.abc import Iterable, Mapping

from threesd_bayes.words.lists import listed
from threesd_bayes.words.notice import Kind

Stored = Kind("Stored", "text", "{text}")
"""Words that were read from a stored result."""

CutShort = Kind("CutShort", "", "interrupted")

Pivotal = Kind("Pivotal", "", "the modes agree because the statistic is pivotal")

OnlyBounds = Kind("OnlyBounds", "", "a bound cannot tell the modes apart")

Differs = Kind(
    "Differs", "modes", "differs from {modes} by more than Monte Carlo error", modes=listed
)

Agrees = Kind("Agrees", "modes", "agrees with {modes} within Monte Carlo error", modes=listed)

FreshDraws = Kind(
    "FreshDraws", "", "counted again with a fresh draw of the parameters for each replicate"
)

BinomialInterval = Kind("BinomialInterval", "", "the interval is mostly binomial noise")

FavouredPeriod = Kind(
    "FavouredPeriod",
    "factor",
    "the null favours this period, {factor:.0f} times over an average one",
)


def _interval(low: float, high: float) -> str:
    """With the fewest digits that tell the ends apart, and two at least."""
    if low == high:
        return f"{low:.3g}"
    digits = next(n for n in range(2, 18) if abs(float(f"{high:.{n}g}") - high) <= (high - low) / 9)
    return " to ".join(f"{float(f'{end:.{digits}g}'):.15g}" for end in (low, high))


def cause(
    larger: str,
    smaller: str,
    mode: str,
    name: str,
    share: float,
    ranges: Mapping[str, Iterable[float]],
) -> str:
    """From a parameter's share of the difference, and its 90% ranges, with the tail of ``mode``."""
    other = smaller if mode == larger else larger
    tail, own, theirs = (_interval(*ranges[label]) for label in ("tail", mode, other))
    return (
        f"The {larger} p-value is larger than the {smaller} one, "
        f"{'mostly' if share > 0.5 else 'in part'} because of {name}: 90% of the {mode} "
        f"replicates that reach the data have it at {tail}, against {own} for all {mode} draws "
        f"and {theirs} for the {other} ones."
    )


def no_cause(larger: str, smaller: str) -> str:
    """The modes differ, but no parameter stands out from chance."""
    return (
        f"The {larger} p-value is larger than the {smaller} one, but no one parameter stands out "
        "as the cause. Several may share it, or more draws may show one."
    )


def influence(mode: str, name: str, ranges: Mapping[str, Iterable[float]]) -> str:
    """The parameter that bears most on a p-value, from its 90% range in that mode and its tail."""
    return (
        f"The {mode} p-value depends most on {name}: 90% of the replicates that reach the data "
        f"have it at {_interval(*ranges['tail'])}, against {_interval(*ranges[mode])} for all "
        "draws."
    )
