"""A p-value and a period as one would quote them."""

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from statistics import median
from typing import Protocol

from threesd_bayes.words.lists import some
from threesd_bayes.words.notice import Notice

_MOST_LISTED = 6  # periods that a sentence names one by one
_MOST_HIGHER = 3
_WIDEST_STEP = (
    1.1  # peak widths; the Fourier frequencies of a regular series are just under 1 apart
)

_METHODS = {"importance": "importance sampling"}
_SMALLEST = math.log10(sys.float_info.min)
_SETS = "data sets without a planet"
DRAWS = {
    "prior": "parameters drawn from the priors",
    "empirical": "parameters drawn around their estimates",
    "posterior": "parameters drawn from the posterior",
    "shuffle": "the residuals shuffled",
}

CAUTION = (
    "A small p-value says that the null model does not explain a peak. Activity that the model "
    "lacks lowers it as a planet would."
)
BOUNDS = '"<" marks a 95% upper bound: the true value may be far smaller.'
FOLLOW_FURTHER = 'The true p-value may be far smaller, and tail="splitting" follows it further.'
NO_SEARCH = (
    "period= does not pay for a search: the p-value holds only for a period known from other data, "
    "and is far too small for one that was read off these."
)
USE_PEAK = " For that, use peak= instead."
ASSUMED_UNIT = (
    "The file stated no unit for the velocities, so it was assumed. Check the amplitudes."
)


class Quotable(Protocol):
    """The fields of a p-value from which its sentences are made."""

    @property
    def value(self) -> float: ...
    @property
    def mcse(self) -> float: ...
    @property
    def log10(self) -> float: ...
    @property
    def method(self) -> str: ...
    @property
    def samples(self) -> int: ...
    @property
    def exceedances(self) -> int: ...
    @property
    def is_bound(self) -> bool: ...
    @property
    def caveats(self) -> tuple[Notice, ...]: ...


def joined(parts: Iterable[Notice | str]) -> str:
    """Several remarks on one line."""
    return "; ".join(filter(None, map(str, parts)))


def with_error(value: float, error: float, digits: int = 6) -> str:
    """A number to the second digit of its error, or to ``digits`` of its own if that is NaN."""
    if not 0 < error < math.inf:
        return f"{value:.{digits}g}"
    places = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{places}f} +- {error:.{places}f}"


def _power_of_ten(log10: float, up: bool = False) -> str:
    """Two digits, also below the smallest float; ``up`` for a bound, which rounding must keep."""
    exponent = math.floor(log10)
    leading = 10 ** (log10 - exponent + 1)
    mantissa = (math.ceil(leading - 1e-9) if up else round(leading)) / 10
    if exponent >= -300:
        return f"{mantissa * 10.0**exponent:.2g}"
    return f"{mantissa:g}e{exponent}"


def quote(value: float, mcse: float, log10: float, bound: bool) -> str:
    """The one figure to cite: a value with its Monte Carlo error, or a bound."""
    if bound:
        return f"p < {_power_of_ten(log10, up=True)} (95% confidence)"
    if value >= 1e-4 and mcse < value:
        return f"p = {with_error(value, mcse, 2)}"
    error = max(mcse / value / math.log(10), 0.01)
    return f"p = {_power_of_ten(log10)} (log10 p = {log10:.2f} +- {error:.2f})"


def figure(p: Quotable) -> str:
    """The `quote` of a p-value."""
    return quote(p.value, p.mcse, p.log10, p.is_bound)


def brief(value: float, log10: float, bound: bool, mcse: float = math.nan) -> str:
    """For a cell of a table: a bound with its sign, or a value with any error that fits."""
    if not bound and value >= 1e-4 and mcse < value:
        return with_error(value, mcse, 2)
    return "< " * bound + _power_of_ten(log10, up=bound)


def digits_and_exponent(
    value: float, log10: float, error: float, bound: bool
) -> tuple[str, int | None]:
    """A probability for print: with its error or as a bound, and below 1e-4 a power of ten apart.

    ``error`` may be NaN. ``log10`` holds where ``value`` has reached the smallest float.
    """
    exponent = None if value >= 1e-4 else math.floor(log10)
    leading = value if exponent is None else 10 ** (log10 - exponent)
    if bound:
        return _power_of_ten(math.log10(leading), up=True), exponent
    digits = with_error(leading, leading * error / value, 2)
    return f"({digits})" if exponent is not None and "+-" in digits else digits, exponent


def method(p: Quotable) -> str:
    """How the value was found, with its caveats."""
    if p.method == "count":
        how = f"{'upper bound' if p.is_bound else 'count'} ({p.exceedances:,} of {p.samples:,})"
    elif p.method == "gev":
        how = "gev"
    else:
        how = f"{_METHODS.get(p.method, p.method)} ({p.samples:,} series)"
        how = f"upper bound by {how}" if p.is_bound else how
    underflow = f"p underflows, log10 p = {p.log10:.1f}" if p.log10 < _SMALLEST else ""
    return joined([how, *p.caveats, underflow])


def finding(modes: Mapping[str, Quotable]) -> str:
    """How rare the peak is, in the mode with the largest p-value."""
    mode, p = max(modes.items(), key=lambda item: item[1].log10)
    if p.is_bound and p.method == "count" and not p.exceedances:
        found = f"None of {p.samples:,} {_SETS} scores this high"
    elif p.value < 1e-6:
        found = f"Almost no {_SETS} score this high"
    elif p.value < 0.1:
        one = f"1 in {float(f'{1 / p.value:.2g}'):,.0f} {_SETS} scores this high"
        found = "Fewer than " * p.is_bound + one
    else:
        found = f"{'Under ' * p.is_bound}{p.value:.0%} of {_SETS} score this high"
    if any(p.log10 > other.log10 for other in modes.values()):
        return f"{found} in the {mode} mode, whose p-value is the largest."
    return f"{found}."


def peak(
    periods: Sequence[float],
    span: float,
    period: float,
    error: float,
    statistic: float | None,
    named: bool = False,
) -> str:
    """Where the search looked, and what it found. The periods are in order, and all are in days.

    ``statistic`` is None for the Bayes factor, which is no height of a peak. A peak that was
    ``named`` need not be the highest.
    """
    if statistic is None and periods[0] == periods[-1]:
        return f"One period is tested, {period:.9g} d."
    if periods[0] == periods[-1]:
        return f"At the one period tested, {period:.6g} d, t = {statistic:.4g}."
    ends = f"from {periods[0]:.4g} to {periods[-1]:.4g} d"
    # A grid covers a range only if its steps in frequency are within a peak's width, 1 / span.
    steps = [1 / short - 1 / long for short, long in pairwise(periods)]
    if len(periods) <= _MOST_LISTED:
        others = ", ".join(f"{each:.6g}" for each in periods[:-1])
        where = f"At the {len(periods)} periods tested, {others} and {periods[-1]:.6g} d"
    elif median(steps) * span > _WIDEST_STEP:
        where = f"At the {len(periods):,} separate periods tested, {ends}"
    else:
        where = f"Among periods {ends}"
    if named:
        height = "" if statistic is None else f", with t = {statistic:.4g}"
        return f"{where}, the peak that was asked for is at {with_error(period, error)} d{height}."
    if statistic is None:
        lies = "is" if 0.99 * periods[0] < period < 1.01 * periods[-1] else "lies outside them,"
        return f"{where}, the most probable orbit {lies} at {with_error(period, error)} d."
    return (
        f"{where}, the highest peak is at {with_error(period, error)} d, with t = {statistic:.4g}."
    )


def higher_peaks(periods: Sequence[float]) -> str:
    """Those that outrank a named peak, the highest first."""
    where = "There is a higher peak" if len(periods) == 1 else "There are higher peaks"
    where += f" at {some([f'{period:.6g} d' for period in periods], _MOST_HIGHER)}"
    return (
        f"{where}. A real signal there inflates the noise, and so this p-value: add it to the null "
        "model first."
    )
