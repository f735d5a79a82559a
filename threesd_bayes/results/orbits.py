"""A result of `orbits` as a table and in words. None of it takes a model."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy  # which loads its parts on first use
import xarray as xr

from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.core.arrays import Array
from threesd_bayes.results.display import Account, beside_their_subjects
from threesd_bayes.results.reading import attributes
from threesd_bayes.words import orbits as words

UNITS = {
    "period": "d",
    "amplitude": "m/s",
    "eccentricity": "1",
    "omega": "rad",
    "transit_time": "d",
    "periastron_time": "d",
    "minimum_mass": "M_earth",
    "semi_major_axis": "au",
    "stellar_mass": "M_sun",
}
_LIMITS = {"amplitude": "amplitude_limit", "minimum_mass": "mass_limit"}
_FACTS = "known", "accepted", "off_ephemeris"
_ONE_SIGMA = 0.158655, 0.5, 0.841345
_APART = 0.5
"""In cycles over the span: an empty stretch this long parts two aliases."""
_NEIGHBOURS, _DEPTH = 0.01, 10.0
"""So does a valley where the density, over this share of the draws, is this many times lower than
on both sides. In a sample of 2,000, chance makes a factor of about 4."""
_AMBIGUOUS = 0.99
"""With less of the posterior on one alias, tables and sentences name the others."""
_NEARBY, _SHARED = 0.05, ("amplitude", "eccentricity", "omega", "minimum_mass")
"""Aliases within this share of the period are one orbit with another count of cycles in a gap, and
their masses agree to 2%. So these elements are quoted over them all."""
_MEASURED = 3.0
"""Standard errors, from which the K of an untested planet is quoted, and not its upper limit."""
_FALSE_DOUBT = 0.01
"""How often chance alone may raise the ``error_ratio`` of a right null so far that it is said."""


class PosteriorAlias(NamedTuple):
    """A separate range of periods in a posterior."""

    period: float
    """Its median, in days."""
    probability: float
    draws: Array
    """The indices of its draws."""


def aliases_in(periods: Array, span: float) -> list[PosteriorAlias]:
    """Of draws (M,) in days, for data over ``span`` days. The most probable comes first."""
    values = np.unique(frequency := 1 / periods)
    gaps, side = np.diff(values), max(int(_NEIGHBOURS * len(periods)), 2)
    cuts = set(np.flatnonzero(gaps * span > _APART))
    sparseness = np.log(values[side:] - values[:-side])
    for start in scipy.signal.find_peaks(sparseness, prominence=np.log(_DEPTH))[0]:
        cuts.add(start + gaps[start : start + side].argmax())
    which = np.searchsorted(values[sorted(cuts)], frequency)
    groups = sorted((np.flatnonzero(which == k) for k in np.unique(which)), key=len, reverse=True)
    return [PosteriorAlias(float(np.median(periods[x])), len(x) / len(periods), x) for x in groups]


def is_orbits(result: Any) -> bool:
    """Whether a result is one of `orbits`."""
    return attributes(result).get("kind") == "orbits"


def _in_one_turn(values: Array, turn: Array | float) -> Array:
    """Angles or times (M,), each moved by whole turns to within half a turn of their mean."""
    phase = (values - np.median(values)) / turn
    middle = np.angle(np.exp(2j * np.pi * phase).sum()) / (2 * np.pi)
    return values - turn * np.rint(phase - middle)


@dataclass(frozen=True, eq=False)
class PlanetDraws:
    """The posterior of one planet."""

    number: int
    draws: dict[str, Array]
    """(M,) by element."""
    facts: dict[str, Any]
    """What the group ``planets`` says of it. Format 3 has no name, flags or error ratio."""
    limits: dict[str, float]
    """By element, if it has any."""
    span: float

    @property
    def name(self) -> str:
        """The user's, or the search's."""
        return str(self.facts.get("name", f"signal{self.number}"))

    @property
    def label(self) -> str:
        """As a sentence names it."""
        return words.label(self.name, bool(self.facts.get("known")))

    @cached_property
    def is_limit(self) -> bool:
        """Whether its upper limits are what to quote."""
        low, middle, _ = np.quantile(self.draws["amplitude"], _ONE_SIGMA)
        measured = self.facts["accepted"] and middle > _MEASURED * (middle - low)
        return bool(self.limits) and not measured

    @property
    def is_weighed(self) -> bool:
        """False for one that the data show in another phase, and not in its own."""
        return bool(self.facts["accepted"] or not self.facts.get("off_ephemeris"))

    @property
    def error_ratio(self) -> float:
        """The rms of amplitude over error at the empty periods around its own."""
        return self.facts.get("error_ratio", np.nan)

    @property
    def errors_too_small(self) -> bool:
        """Whether `error_ratio` is above 1 by more than its sampling scatter allows."""
        count = self.facts.get("independent_periods", np.nan)
        return bool(scipy.special.chdtrc(count, count * self.error_ratio**2) < _FALSE_DOUBT)

    @cached_property
    def aliases(self) -> list[PosteriorAlias]:
        """The most probable first. An upper limit holds across all the period's prior."""
        periods = self.draws["period"]
        if self.is_limit:
            return [PosteriorAlias(float(np.median(periods)), 1.0, np.arange(len(periods)))]
        return aliases_in(periods, self.span)

    @property
    def odds(self) -> list[tuple[float, float]]:
        """Each alias's period and probability; none if one has nearly all."""
        ambiguous = self.aliases[0].probability < _AMBIGUOUS
        return [(alias.period, alias.probability) for alias in self.aliases] if ambiguous else []

    @cached_property
    def likeliest(self) -> dict[str, Array]:
        """The `draws` on the most probable alias."""
        own = {name: x[self.aliases[0].draws] for name, x in self.draws.items()}
        if len(self.aliases) > 1:
            for name in ("transit_time", "periastron_time"):
                own[name] = _in_one_turn(own[name], own["period"])
        return own

    @cached_property
    def quoted(self) -> dict[str, Array]:
        """The `draws` that a table describes: the `likeliest`, and for some elements those near."""
        first = self.aliases[0].period
        near = np.concatenate(
            [x.draws for x in self.aliases if abs(x.period / first - 1) < _NEARBY]
        )
        shared = {name: x[near] for name, x in self.draws.items() if name in _SHARED}
        return self.likeliest | shared | {"omega": _in_one_turn(shared["omega"], 2 * np.pi)}

    def row(self) -> dict[str, Any]:
        """Of `summary`."""
        row: dict[str, Any] = {"name": self.name, **{x: bool(self.facts.get(x)) for x in _FACTS}}
        for name, values in self.quoted.items():
            low, middle, high = np.quantile(values, _ONE_SIGMA)
            if high - low <= 4 * np.spacing(abs(middle)):  # it was fixed
                low = high = np.nan
            if name in _LIMITS and not self.is_weighed:
                low = middle = high = np.nan
            row |= {name: middle, f"{name}_error": (high - low) / 2}
            row |= {f"{name}_lower": low, f"{name}_upper": high}
        for name, column in _LIMITS.items():
            if name in self.draws:
                row[column] = self.limits[name] if self.is_limit else np.nan
        caveats = [words.alias_note(self.odds)] if self.odds else []
        caveats += [words.NO_LIMIT] * bool(self.facts.get("off_ephemeris"))
        caveats += [words.error_note(self.error_ratio)] * self.errors_too_small
        return row | {
            "error_ratio": self.error_ratio,
            "period_probability": self.aliases[0].probability,
            "alias": self.odds[1][0] if self.odds else np.nan,
            "flags": self.facts.get("flags", ""),
            "caveats": "; ".join(caveats),
        }


def orbits_of(draws: dict[str, Array], epoch: float) -> Array:
    """Orbits (M, 5) as in `kepler`, with time 0 at ``epoch``, from a result's elements (M,)."""
    from threesd_bayes.planets import kepler  # which imports numba

    pair, frequency = draws["eccentricity"] * np.exp(1j * draws["omega"]), 1 / draws["period"]
    orbits = np.column_stack([frequency, 0 * frequency, pair.real, pair.imag, draws["amplitude"]])
    since = (epoch - draws["transit_time"]) * orbits[:, kepler.FREQUENCY]
    orbits[:, kepler.PHASE] = kepler.longitude_at_transit(orbits) + since
    return orbits


def _periastron_time(draws: dict[str, Array]) -> Array:
    """The one nearest the transit. Format 3 did not store it."""
    from threesd_bayes.planets import kepler  # which imports numba

    turns = kepler.longitude_at_transit(orbits_of(draws, 0)) - draws["omega"] / (2 * np.pi)
    turns = _in_one_turn(turns, 1)
    return draws["transit_time"] - (turns - np.rint(np.median(turns))) * draws["period"]


def planets_of(idata: InferenceData) -> list[PlanetDraws]:
    """Each planet of a result, in order."""
    groups, planets = groups_of(idata), []
    span = float(np.ptp(groups["constant_data"]["time"].values))
    limits = groups.get("upper_limits", xr.Dataset(coords={"planet": []}))
    for number in groups["posterior"]["planet"].values.tolist():
        own, about = (groups[name].sel(planet=number) for name in ("posterior", "planets"))
        draws = {name: own[name].values.ravel() for name in UNITS if name in own}
        draws.pop("stellar_mass", None)
        if "periastron_time" not in draws:
            draws["periastron_time"] = _periastron_time(draws)
        facts = {str(name): x.values.item() for name, x in about.variables.items()}
        bounds = limits.sel(planet=number).items() if number in limits["planet"] else ()
        planets.append(
            PlanetDraws(number, draws, facts, {str(n): float(x) for n, x in bounds}, span)
        )
    return planets


def fit_beside_orbits(idata: InferenceData) -> xr.Dataset:
    """The group ``fit``. Format 3 has none, and gets one with only the instruments' offsets."""
    from threesd_bayes.planets import kepler  # which imports numba

    groups = groups_of(idata)
    if "fit" in groups:
        return groups["fit"]
    constants, observed = groups["constant_data"], groups["observed_data"]
    time, wild = constants["time"].values, observed["outlier"].values
    orbits = (orbits_of(planet.draws, time[0])[::10] for planet in planets_of(idata))
    signals = np.array(
        [x[:, -1] @ kepler.unit_velocities(time - time[0], x) / len(x) for x in orbits]
    )
    left = pd.Series(observed["rv"].values - signals.sum(axis=0))
    offsets = left.groupby(constants["instrument"].values).transform("median").to_numpy()
    variables = {
        "nuisance": ("observation", offsets, {"long_name": "offsets"}),
        "signal": (("planet", "observation"), signals),
        "residuals": ("observation", left.to_numpy() - offsets),
        "process": ("observation", np.zeros(len(time))),
        "white_sigma": ("observation", np.nan_to_num(constants["rv_err"].values)),
        "outlier": ("observation", wild),
    }
    return xr.Dataset(variables, {"planet": groups["posterior"]["planet"].values})


def table(idata: InferenceData) -> pd.DataFrame:
    """A row for each planet, as `summary` describes it."""
    rows = {planet.number: planet.row() for planet in planets_of(idata)}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("planet")


def account(idata: InferenceData) -> Account:
    """Each planet's elements or upper limits, and the doubts about it."""
    planets, doubts = planets_of(idata), []
    for planet in planets:
        said = [words.alias_note(planet.odds)] if planet.odds else []
        said += [planet.facts.get("flags", "")]
        said += [words.NO_LIMIT] * bool(planet.facts.get("off_ephemeris"))
        said += [words.error_note(planet.error_ratio)] * planet.errors_too_small
        doubts.append((planet.name, said))
    limits, others = sum(x.is_limit for x in planets), sum(not x.is_weighed for x in planets)
    answer = words.outcome(len(planets) - limits - others, limits, others)
    notes = [*beside_their_subjects(doubts), words.meaning(bool(limits))]
    notes += [words.NO_MASSES] * ("minimum_mass" not in planets[0].draws)
    return Account([answer], [words.cells(planet.row()) for planet in planets], notes)


def methods(idata: InferenceData) -> list[str]:
    """The sentences of a paper's methods that are about the planets and the sampler."""
    planets, priors = planets_of(idata), json.loads(attributes(idata)["priors"])
    star, sizes = priors.pop("stellar_mass", [None])[0], groups_of(idata)["posterior"].sizes
    each = {x.label: {name: own[j] for name, own in priors.items()} for j, x in enumerate(planets)}
    return [
        words.model(each),
        words.sampling(sizes["chain"], sizes["draw"], "fit" in groups_of(idata)),
        words.meaning(any(planet.is_limit for planet in planets)),
        *(words.ambiguous(x.odds, x.label) for x in planets if x.odds),
        words.masses(star, "fit" in groups_of(idata) and len(planets) > 1),
    ]
