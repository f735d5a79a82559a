"""A posterior of orbits in words: its priors, its planets, and the doubts about it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from threesd_bayes.words.lists import counted, listed
from threesd_bayes.words.notice import Kind

Odds = Sequence[tuple[float, float]]
"""The period and the probability of each alias, the most probable first."""

NO_PLANET = (
    "The search accepted no planet, so there is no orbit to sample. For an upper limit on a planet "
    'whose period is known, search with planets={"b": Planet(period=..., transit_time=...)}. '
    "For limits at any period, call `detection_limits`."
)
NO_TRAINING = (
    "The search had training=, which its file does not hold, and the noise depends on it. Run the "
    "search again, and give the training series as an array if it is to be saved."
)
ANY_OMEGA, NO_OMEGA = "uniform", "fixed at pi / 2, since a circular orbit has no periastron"
NO_MASSES = "For masses, give `orbits` the stellar mass."
NO_LIMIT = "no upper limit is given, as the velocities contradict the ephemeris"
_NAMED = 3
"""Aliases that a sentence names one by one."""
_ALIKE = 1.25
"""Errors up and down are quoted as one if they are within this factor."""


def label(name: str, known: bool) -> str:
    """As in "planet b", or the search's own "signal1"."""
    return f"planet {name}" if known else name


def period_prior(own: str | None, windows: Sequence[Sequence[float]]) -> str:
    """One planet's: the user's ``own`` prior or the default, cut to ascending ranges of days."""
    shortest, longest = windows[0][0], windows[-1][1]
    if shortest == longest:
        return f"fixed at {shortest:.12g}"
    ranges = f"in {len(windows)} ranges around its aliases " * (len(windows) > 1)
    return f"{own or 'log-uniform'}, {ranges}between {shortest:.7g} and {longest:.7g} d"


def amplitude_prior(largest: float) -> str:
    """Up to the ``largest`` in m/s."""
    return f"uniform from 0 to {largest / 1000:g} km/s"


def cannot_sample(reason: str) -> str:
    """Why a null model is refused."""
    return (
        f"The orbits cannot be sampled beside this null model. {reason} Sample the search's "
        "`model` with pm.sample instead."
    )


def interval(value: float, lower: float, upper: float) -> tuple[str, ...]:
    """A value and its errors: none if it is fixed, one if they are alike, or else up and down.

    The smaller error has two digits, and the rest are rounded to match.
    """
    up, down = upper - value, value - lower
    if not min(up, down) > 0:
        return (f"{value:.12g}",)
    errors = [(up + down) / 2] if max(up, down) < _ALIKE * min(up, down) else [up, down]
    places = max(1 - math.floor(math.log10(min(errors))), 0)
    return tuple(f"{x:.{places}f}" for x in (value, *errors))


def limit(value: float) -> str:
    """An upper limit, rounded up to three digits."""
    places = 2 - math.floor(math.log10(value))
    return f"{math.ceil(value * 10**places) / 10**places:.{max(places, 0)}f}"


def quoted(row: Mapping[str, Any], name: str, unit: str = "") -> str:
    """One element of a row of the summary, as in "3.1 +- 0.2 m/s" or "3.1 +0.4 -0.2 m/s"."""
    value, *errors = interval(row[name], row[f"{name}_lower"], row[f"{name}_upper"])
    signs = ["+- "] if len(errors) == 1 else ["+", "-"]
    parts = value, *(sign + x for sign, x in zip(signs, errors, strict=False)), unit
    return " ".join(filter(None, parts)) + " (fixed)" * (not errors)


def outcome(measured: int, limits: int, others: int) -> str:
    """How many planets have an orbit, only an upper limit, or neither."""
    parts = [f"the {'orbits' if measured > 1 else 'orbit'} of {counted(measured, 'planet')}"]
    parts = parts * bool(measured) + [f"an upper limit on {counted(limits, 'planet')}"] * bool(
        limits
    )
    parts += [f"only a period for {counted(others, 'planet')}"] * bool(others)
    return f"The posterior gives {listed(parts)}."


def cells(row: Mapping[str, Any]) -> dict[str, str]:
    """One row of the summary, for a reader."""

    def cell(name: str, bound: str = "") -> str:
        if not math.isnan(row.get(bound, math.nan)):
            return f"< {limit(row[bound])}"
        return "" if math.isnan(row.get(name, math.nan)) else quoted(row, name)

    return {
        "name": row["name"],
        "P (d)": cell("period"),
        "K (m/s)": cell("amplitude", "amplitude_limit"),
        "e": cell("eccentricity") * math.isnan(row["amplitude_limit"]),
        "m sin i (Earths)": cell("minimum_mass", "mass_limit"),
    }


def amplitude(row: Mapping[str, Any]) -> str:
    """For the legend of a fold."""
    if not math.isnan(row["amplitude_limit"]):
        return f"K < {limit(row['amplitude_limit'])} m/s (95%)"
    return "posterior" if math.isnan(row["amplitude"]) else f"K = {quoted(row, 'amplitude', 'm/s')}"


def heading(name: str, row: Mapping[str, Any]) -> str:
    """Of a fold."""
    said = ["not detected"] * (not row["accepted"])
    said += [f"this alias has {row['period_probability']:.0%}"] * (not math.isnan(row["alias"]))
    said += ["off its ephemeris"] * row["off_ephemeris"]
    return (name[0].upper() + name[1:] if row["known"] else name) + f": {', '.join(said)}" * bool(
        said
    )


def _odds(odds: Odds) -> str:
    """The first few, each with enough digits to tell it from the others."""
    named, rest = odds[:_NAMED], sum(share for _, share in odds[_NAMED:])
    digits = next(
        (n for n in range(5, 12) if len({f"{p:.{n - 1}g}" for p, _ in named}) == len(named)), 12
    )
    each = [f"{period:.{digits}g} d ({share:.0%})" for period, share in named if share >= 0.005]
    rest += sum(share for _, share in named[len(each) :])
    return listed(each + [f"others ({rest:.0%})"] * (rest >= 0.005))


def alias_note(odds: Odds) -> str:
    """For a table."""
    return f"the period is ambiguous among {_odds(odds)}, and the first is quoted"


def ambiguous(odds: Odds, name: str) -> str:
    """For a planet whose period has several aliases."""
    return (
        f"The period of {name} is ambiguous: the posterior is split among {_odds(odds)}. The one "
        "quoted is the first."
    )


def error_note(ratio: float) -> str:
    """From the rms of amplitude over error at empty periods."""
    return (
        f"the error of K may be {ratio:.1f} times too small, as the model lacks some noise near "
        "this period, or another planet"
    )


def meaning(limits: bool) -> str:
    """Of the numbers that are quoted."""
    text = "Values are posterior medians with 68% credible intervals"
    return text + (", and upper limits have 95% credibility." if limits else ".")


def model(priors: Mapping[str, Mapping[str, str]]) -> str:
    """From each planet's priors by element. Those that all share are said once."""
    first, *others = priors.values()
    shared = {name: x for name, x in first.items() if all(own[name] == x for own in others)}

    def said(own: Mapping[str, str]) -> str:
        return listed(f"{name.replace('_', ' ')} [{text}]" for name, text in own.items())

    orbits = f"{len(priors)} Keplerian orbits" if others else "one Keplerian orbit"
    lines = [f"We fitted {orbits} together with a null model of the noise and the instruments."]
    if shared:
        lines.append(f"The priors of {'every' if others else 'the'} planet were: {said(shared)}.")
    for name, own in priors.items():
        if rest := {element: x for element, x in own.items() if element not in shared}:
            lines.append(f"Those of {name} were: {said(rest)}.")
    return " ".join(lines)


def sampling(chains: int, draws: int, leaps: bool) -> str:
    """``leaps``: whether the sampler covered aliases, as that of format 3 did not."""
    how = ", with proposals that leap between the modes and aliases of each orbit" * leaps
    return (
        f"We sampled the joint posterior by adaptive Markov chain Monte Carlo{how}, and kept "
        f"{chains} chains of {draws:,} draws."
    )


def masses(star: str | None, jacobi: bool) -> str:
    """From the prior of the star's mass, if it was given."""
    if star is None:
        return ""
    inner = ", with each planet orbiting the star and the planets inside it" * jacobi
    return (
        f"Minimum masses follow from the exact mass function{inner}. The prior of the star's mass, "
        f"in Suns, was [{star}]."
    )


def software(versions: Mapping[str, str]) -> str:
    """That which made a posterior."""
    return (
        f"We used threesd-bayes {versions['threesd-bayes']} with PyMC {versions['pymc']}, NumPy "
        f"{versions['numpy']} and SciPy {versions['scipy']}."
    )


OrbitsNotMixed = Kind(
    "OrbitsNotMixed",
    "variable rhat size",
    "The chains have not mixed: R-hat is {rhat:.3f} and the effective sample size {size:.0f} for "
    "{variable}, so do not quote these intervals. Raise draws, or give eccentricity= a narrower "
    "prior if the orbits are poorly covered.",
    arguments="orbit_draws eccentricity",
)
"""The sampler ran out of steps, and its chains fail the usual checks."""

PeriodNotBounded = Kind(
    "PeriodNotBounded",
    "planet end",
    "The data do not confine the period of {planet} to its peak: the posterior reaches {end:.6g} "
    "d, where its prior ends. The intervals of that planet depend on this end, so quote them as "
    "bounds, or search with a prior on the period from other data.",
)
"""A period's posterior reaches an end of the range that was sampled."""

PeriodAtPriorEnd = Kind(
    "PeriodAtPriorEnd",
    "planet end",
    "The period of {planet} lies at the end of its prior, {end:.6g} d, and the data may favour "
    "one beyond it. Its intervals then describe that end, and not the planet. Search again with a "
    "wider prior.",
)
"""A period's posterior is highest at an end of the user's own prior."""

SeveralAliases = Kind(
    "SeveralAliases",
    "planet odds",
    "The period of {planet} has several aliases: {odds}. A mean over all draws, as az.summary "
    "gives, falls between them. `summary` quotes the most probable.",
    odds=_odds,
)
"""No alias holds 95% of a period's posterior."""

TooManyAliases = Kind(
    "TooManyAliases",
    "planet count most",
    "The period of {planet} could lie on {count:,} peaks, of which only the {most:,} highest were "
    "fitted, so some aliases may lack their weight. Search with a narrower prior on the period.",
)
"""More peaks could hold a planet than were fitted."""

NoLimitOffEphemeris = Kind(
    "NoLimitOffEphemeris",
    "planet",
    "No upper limit is given for {planet}: the velocities hold a strong signal at its period, but "
    "in another phase than its ephemeris gives. Check that transit_time is on the scale of "
    "data.time.",
)
"""A known planet's signal is in another phase than its ephemeris gives."""
