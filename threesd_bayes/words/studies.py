"""What is said of the studies of many runs: comparisons, detection limits and surveys."""

from collections.abc import Mapping, Sequence
from functools import partial

from threesd_bayes.words.lists import some
from threesd_bayes.words.notice import Kind
from threesd_bayes.words.pvalues import Quotable, figure, with_error

_CLEAR = 2.0
"""Standard errors by which a null must trail the best to be ruled out."""
_NEGLIGIBLE = 4.0
"""A smaller difference in elpd has no reliable error (Sivula et al. 2020, arXiv:2008.10296)."""


def under(name: str, period: float, error: float, own: Mapping[str, Quotable]) -> str:
    """One null's peak, and its p-value in each mode when the replicates come from that null."""
    each = "; ".join(f"{mode} {figure(p)}" for mode, p in own.items()) or "not yet tested"
    return f"Under {name!r}, the peak is at {with_error(period, error)} d: {each}."


def mismatch(generator: str, mode: str, p: Quotable) -> str:
    """The worst case of the null before it."""
    return f"  If the star is really like {generator!r}, that test gives {mode} {figure(p)}."


def predictions(scores: Mapping[str, Mapping[str, float]]) -> list[str]:
    """From the leave-one-out scores of the nulls that have them."""
    if len(scores) < 2:
        return []
    best, *others = sorted(scores, key=lambda name: -scores[name]["elpd_loo"])
    lines = [f"{best!r} predicts each point best from the others (leave-one-out)."]
    for name in others:
        behind, error = -scores[name]["elpd_diff"], scores[name]["elpd_diff_error"]
        is_worse = behind > max(_CLEAR * error, _NEGLIGIBLE)
        verdict = "the data disfavour it" if is_worse else "the data cannot tell the two apart"
        lines.append(f"  {name!r} trails by {with_error(behind, error)} in elpd: {verdict}.")
    if doubtful := [repr(name) for name in scores if scores[name]["unreliable_points"]]:
        lines.append(f"  Single points weigh so much in {', '.join(doubtful)} that it is rough.")
    return [
        *lines,
        "Rest a claim on the largest p-value among the nulls that the data allow. A null can also "
        "predict well by imitating a planet, so score the nulls with that planet in them too.",
    ]


def _in_role(role: str, names: Sequence[str]) -> str:
    return f"{role} {' or '.join(map(repr, names))}: " if names else ""


InPairs = Kind(
    "InPairs",
    "generators detectors notice",
    "{generators}{detectors}{notice}",
    generators=partial(_in_role, "Generator"),
    detectors=partial(_in_role, "Detector"),
)
"""One notice, and the generators and the detectors that gave it; none, if all did."""

NotScored = Kind("NotScored", "name cause", "{name!r} has no leave-one-out score. {cause}")


def planets(periods: Sequence[float], amplitudes: Sequence[float]) -> str:
    """Each by its period and its semi-amplitude in m/s."""
    pairs = zip(periods, amplitudes, strict=True)
    return ", ".join(f"{period:.5g} d (K = {size:.3g} m/s)" for period, size in pairs)


def removed(periods: Sequence[float], amplitudes: Sequence[float]) -> str:
    """The planets that a search found, and that the limits leave out."""
    count, them = ("a planet", "it") if len(periods) == 1 else (f"{len(periods)} planets", "them")
    return (
        f"The data hold {count}, at {planets(periods, amplitudes)}. The limits are for a further "
        f"planet, with {them} taken out."
    )


def undetected(names: Sequence[str]) -> str:
    """Known planets that the data do not show."""
    subject = "planet" if len(names) == 1 else "planets"
    return f"Taken out, though not detected: the known {subject} {', '.join(names)}."


def meaning(threshold: float, completeness: float, eccentric: bool) -> str:
    """What a limit is."""
    orbit = "An eccentric orbit" if eccentric else "A circular orbit"
    return f"{orbit} at the limit reaches p <= {threshold:g} with probability {completeness:g}."


PeakLeft = Kind(
    "PeakLeft",
    "period",
    "A significant peak at {period:.5g} d was not taken out, since the default search does not "
    "accept it. It counts as noise, and raises the limits. If it is a planet, give it in "
    "planets=.",
    arguments="planets",
)
"""The test of the limits finds a peak that the search did not take out."""

UnusedColumns = Kind(
    "UnusedColumns",
    "columns",
    "These columns of the table of stars are not options, and are not used: {columns}. See "
    "`survey` for the names that are.",
    columns=", ".join,
)
"""A table of stars has columns that are no options, which may be misspelt."""

FailedStars = Kind(
    "FailedStars",
    "names total",
    "Of {total} stars, these could not be searched: {names}. The result's `failures` gives each "
    "reason.",
    names=some,
)
"""Some stars could not be searched."""

NotSent = Kind(
    "NotSent",
    "reason",
    "The model or an option cannot be sent to another process ({reason}), so the stars are "
    "searched one at a time. Define it in a script, a notebook or a module that can be imported.",
    urgent=True,
)
"""The model or an option cannot go to another process."""

ChangedStars = Kind(
    "ChangedStars",
    "names",
    "The checkpoint holds other data, models or options for {names}, so they were searched again.",
    names=some,
)
"""A checkpoint holds these stars, but not as they are now."""
