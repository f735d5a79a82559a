"""What is said of planets: their Bayes factors, their periods, and the systems that they form."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from threesd_bayes.words.notice import Kind
from threesd_bayes.words.pvalues import with_error

_MOST_NAMED = 4  # aliases in one sentence


def percent(probability: float) -> str:
    """Never rounded to certainty, or to nothing."""
    if 0.01 <= probability <= 0.99:
        return f"{probability:.0%}"
    return "over 99%" if probability > 0.5 else "under 1%"


def bayes_factor(log_factor: float) -> str:
    """From its natural logarithm."""
    decades = abs(log_factor) / math.log(10)
    times = f"{float(f'{10**decades:.2g}'):,g}" if decades < 5.99 else f"about 1e{decades:.0f}"
    sides = ("with one planet", "without") if log_factor > 0 else ("without a planet", "with one")
    return (
        f"Under the test's priors, the data are {times} times as probable {sides[0]} as "
        f"{sides[1]}: the Bayes factor has ln B = {log_factor:.1f}."
    )


def period_odds(probability: float, aliases: Sequence[tuple[float, float]]) -> str:
    """With each alias's period and probability."""
    text = f"If there is a planet, this period has a probability of {percent(probability)}"
    named = [f"{period:.6g} d ({percent(share)})" for period, share in aliases]
    return f"{text}; it may instead be {_aliases(named)}." if named else f"{text}."


def rivals(period: float, aliases: Sequence[tuple[float, float]]) -> str:
    """With each alias's period, and how far its statistic is from the peak's."""
    named = [f"{other:.6g} d (t differs by {abs(behind):.2g})" for other, behind in aliases]
    return f"The data cannot tell {period:.6g} d from {_aliases(named)}."


def _aliases(named: Sequence[str]) -> str:
    more = f" or {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
    return f"its alias at {', '.join(named[:_MOST_NAMED])}{more}"


def _elements(row: Mapping[str, Any]) -> str:
    parts = [f"P = {with_error(row['period'], row['period_error'], 9)} d"]
    for name, symbol, unit in (("amplitude", "K", " m/s"), ("eccentricity", "e", "")):
        if math.isfinite(value := row.get(name, math.nan)):
            parts.append(f"{symbol} = {with_error(value, row[f'{name}_error'], 3)}{unit}")
    return ", ".join(parts)


def verdict(number: int, row: Mapping[str, Any], threshold: float | None) -> str:
    """One row of a search's table. ``threshold`` is None if the signal was given."""
    subject = f"The known planet {row['name']}" if row["known"] else f"Signal {number}"
    outcome = "was given, and is not tested"
    if threshold is not None:
        word = "detected" if row["known"] else "accepted"
        outcome = f"is {'' if row['accepted'] else 'not '}{word} at p <= {threshold:g}"
    return f"{subject} {outcome}: {_elements(row)}."


def of_known_planet(row: Mapping[str, Any]) -> list[str]:
    """What follows from the test of a known planet, beyond its `verdict`."""
    if row.get("off_ephemeris"):
        return [
            "The data contradict its ephemeris. The p-value is for the ephemeris as given; the "
            "elements are fitted with any phase, and there is no upper limit."
        ]
    return [] if row["accepted"] else ["It stays in the model, and `orbits` gives its upper limit."]


KNOWN_P_VALUES = (
    "Each known planet is tested beside all the others, and only where its priors allow. Its "
    "p-value holds if those priors come from other data, such as transits."
)

OrbitInTheNull = Kind(
    "OrbitInTheNull",
    "name",
    "The orbit {name!r} stays part of the null model, and gets no row, p-value or mass. A known "
    "planet has no phase= and no pair of amplitudes, its K is positive, and nothing else uses its "
    "variables. To get those, give it to search in planets= instead.",
    arguments="planets",
)
"""A `Keplerian` that cannot be taken for a known planet."""
