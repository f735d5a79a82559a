"""What is said of planets: their Bayes factors, their periods, and the systems that they form."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from threesd_bayes.words.lists import counted, some
from threesd_bayes.words.notice import Kind
from threesd_bayes.words.pvalues import brief, with_error

_UNLIKELY = 0.05  # a number of planets with less probability is not named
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
    return f"its alias at {some(named, _MOST_NAMED)}"


def detected(count: int, known: int) -> str:
    """Of so many ``known`` planets."""
    verb = "are" if count > 1 else "is"
    return f"Of {counted(known, 'known planet')}, {count or 'none'} {verb} detected"


def outcome(rows: Sequence[Mapping[Any, Any]], thresholds: Sequence[float]) -> str:
    """The answer of a search, from the rows of its table and the thresholds of its steps."""
    tested = [row for row in rows if not row["given"]]
    known, blind = ([x["accepted"] for x in tested if x["known"] == own] for own in (True, False))
    parts = [detected(sum(known), len(known))] if known else []
    if blind:
        signals = counted(sum(blind), "further signal" if len(blind) < len(rows) else "signal")
        parts.append(f"{signals} {'are' if sum(blind) > 1 else 'is'} accepted")
    levels = " or ".join(f"{each:g}" for each in dict.fromkeys(thresholds))
    text = f"{', and '.join(parts)} at p <= {levels}." if parts else "nothing was tested."
    return text[0].upper() + text[1:]


def count(probabilities: Sequence[float], known: bool) -> str:
    """From the probability of each number of planets, from 0, of which some may be ``known``."""
    ranked = sorted(enumerate(probabilities), key=lambda pair: -pair[1])
    named = [f"{number} ({percent(share)})" for number, share in ranked if share >= _UNLIKELY]
    return f"The number of planets{', with all the known ones,' * known} is {' or '.join(named)}."


def verdict(row: Mapping[Any, Any]) -> str:
    """What became of a row of a search."""
    passed = "detected" if row["known"] else "accepted"
    return "given" if row["given"] else passed if row["accepted"] else f"not {passed}"


def cells(row: Mapping[Any, Any]) -> dict[str, str]:
    """A row of a search, for a reader."""

    def measured(name: str, digits: int) -> str:
        value = row.get(name, math.nan)
        return "" if math.isnan(value) else with_error(value, row[f"{name}_error"], digits)

    p, log_factor = row["p_value"], row["log_bayes_factor"]
    share = row.get("inclusion_probability", math.nan)
    return {
        "name": row["name"],
        "P (d)": measured("period", 9),
        "K (m/s)": measured("amplitude", 3),
        "e": measured("eccentricity", 2),
        "ln B": f"{log_factor:.1f}" * math.isfinite(log_factor),
        "p-value": brief(p, math.log10(p), row["upper_bound"], row["mcse"]) if p > 0 else "",
        "probability": "" if math.isnan(share) or row["known"] else percent(share),
        "verdict": verdict(row),
    }


def doubts(row: Mapping[Any, Any]) -> list[str]:
    """Of a row of a search. The flags of a peak that was rejected change nothing."""
    said = [row["flags"]] * (row["accepted"] or row["known"] or row["close_call"])
    said += [CLOSE_CALL] * row["close_call"]
    if row.get("off_ephemeris"):
        return [*said, "it is fitted without its ephemeris, and gets no upper limit"]
    undetected = row["known"] and not row["accepted"]
    return said + ["it stays in the model, and `orbits` gives its upper limit"] * undetected


NO_SETS = (
    "This search weighed no sets of planets, so it has no probabilities of them. Only "
    "test='any-planets' does, which is the default of a search over a grid of periods."
)
CLOSE_CALL = "a close call, as p is within its Monte Carlo error of the threshold"
KNOWN_P_VALUES = "A known planet's p-value holds only if its ephemeris comes from other data."

OrbitInTheNull = Kind(
    "OrbitInTheNull",
    "name",
    "The orbit {name!r} stays part of the null model, and gets no row, p-value or mass. A known "
    "planet has no phase= and no pair of amplitudes, its K is positive, and nothing else uses its "
    "variables. To get those, give it to search in planets= instead.",
    arguments="planets",
)
"""A `Keplerian` that cannot be taken for a known planet."""
