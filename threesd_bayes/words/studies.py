"""What is said of the studies of many runs: comparisons, detection limits and surveys."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

from threesd_bayes.words.lists import counted, listed, some
from threesd_bayes.words.notice import Kind
from threesd_bayes.words.pvalues import Quotable, figure, with_error

_CLEAR = 2.0
"""Standard errors by which a null must trail the best to be ruled out."""
_NEGLIGIBLE = 4.0
"""A smaller difference in elpd has no reliable error (Sivula et al. 2020, arXiv:2008.10296)."""


PARTIAL = " Stopped early: the result is partial."


def is_disfavoured(behind: float, error: float) -> bool:
    """Whether a null trails the best in elpd by so much that the data rule it out."""
    return bool(behind > max(_CLEAR * error, _NEGLIGIBLE))


def prediction(behind: float, error: float, unreliable: bool) -> str:
    """A null's leave-one-out score, for a cell of a table."""
    if math.isnan(behind):
        return ""
    ruled = "disfavoured" if is_disfavoured(behind, error) else "allowed"
    return (
        f"{ruled} ({with_error(-behind, error)})" if behind else "best"
    ) + ", rough" * unreliable


def best_null(name: str) -> str:
    """By the leave-one-out score."""
    return f"The null {name!r} predicts the data best."


def claim(name: str, period: float, p: Quotable) -> str:
    """The largest p-value that a null gives to its own test, among those that the data allow."""
    return (
        "Rest a claim on the largest p-value among the nulls that the data allow: "
        f"{figure(p)}, for the peak at {period:.6g} d under {name!r}."
    )


WORST_CASE = "The worst case keeps a null's test, and simulates the star from the null named."
PREDICTIONS = (
    "A null can also predict well by imitating a planet, so score the nulls with that planet in "
    "them too."
)
RATES = (
    "Each rate is the share of data sets with a false alarm at that level, with its 95% interval."
)


def false_alarms(lenient: Sequence[str], datasets: int) -> str:
    """The answer of a calibration, from the modes that have too many false alarms."""
    sets = f"In {datasets:,} simulated data sets without a planet,"
    if not lenient:
        return f"{sets} no mode gives more false alarms than its level allows."
    modes = f"{listed(lenient)} mode{'s give' if len(lenient) > 1 else ' gives'}"
    return f"{sets} the {modes} too many false alarms. Quote the calibrated p-value."


def rate(share: float, lower: float, upper: float) -> str:
    """With its interval, for a cell of a table."""
    return f"{share:.1%} ({100 * lower:.1f}-{100 * upper:.1f})"


def calibrated(period: float) -> str:
    """What the last columns of a calibration are."""
    return (
        f"The calibrated p-value ranks that of the real data's peak, at {period:.6g} d, among "
        "those of the simulated ones."
    )


def survey(stars: int, signals: int, failures: int) -> str:
    """The answer of a survey."""
    if not stars:
        return "No star was searched."
    text = f"The search of {counted(stars, 'star')} accepts {counted(signals, 'new signal')}."
    return text + f" It failed on {failures:,} more." * bool(failures)


Q_VALUES = "Among the signals up to a q-value, that share is expected to be false."
DOUBTS = (
    "The column `flags` gives each reason for doubt. In a close call, p is within its Monte Carlo "
    "error of the threshold."
)


def troubles(warned: Sequence[str], failures: Mapping[str, str], most: int) -> list[str]:
    """The stars of a survey that have warnings, and the reasons of the first failures."""
    lines = [f"`warnings` holds what was said of {some(warned)}."] * bool(warned)
    stars: dict[str, list[str]] = {}
    for name, reason in failures.items():
        stars.setdefault(reason, []).append(name)
    lines += [f"{some(names)} failed: {reason}" for reason, names in stars.items()][:most]
    return lines + ["`failures` has the other reasons."] * (len(stars) > most)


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


def reach(limits: Sequence[float], periods: Sequence[float]) -> str:
    """The answer of `detection_limits`, from the limits that it found and their periods."""

    def between(values: Sequence[float], digits: int) -> str:
        return " to ".join(dict.fromkeys(f"{end(values):.{digits}g}" for end in (min, max)))

    if not limits:
        return "No limit lies within the amplitudes tried."
    return f"The detection limit is K = {between(limits, 3)} m/s, at {between(periods, 4)} d."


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
