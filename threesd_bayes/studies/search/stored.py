"""A search in its file: its groups, and the system that they hold."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from astropy import units as u

from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.trig import reference_epoch
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.data import RVData
from threesd_bayes.planets import kepler, outliers
from threesd_bayes.planets.aliases import Alias
from threesd_bayes.planets.coherence import Subsets
from threesd_bayes.planets.kepler import FREQUENCY, PHASE
from threesd_bayes.planets.sets_posterior import SetProbabilities
from threesd_bayes.planets.system import GIVEN, Companion, PlanetPriors, System
from threesd_bayes.planets.user_priors import BayesFactor
from threesd_bayes.results import groups as stored
from threesd_bayes.results.layout import FORMAT_VERSION, safe_text
from threesd_bayes.results.provenance import versions
from threesd_bayes.results.storage import signals_and_steps
from threesd_bayes.studies.search.evidence import Diagnostics, Harmonic
from threesd_bayes.studies.search.procedure import SearchPlan
from threesd_bayes.studies.search.step import Step
from threesd_bayes.words.notice import Notice
from threesd_bayes.words.remarks import Stored

_UNITS = {"period": "d", "amplitude": "m/s"}


def as_json(value: Any) -> str:
    """With arrays as lists. Every float reads back exactly."""
    return json.dumps(value, default=lambda array: array.tolist())


def _texts(items: Sequence[str]) -> np.ndarray:
    return np.array([safe_text(item) for item in items], dtype=object)


def attributes(
    plan: SearchPlan, data: RVData, notices: Sequence[Notice], partial: bool
) -> dict[str, Any]:
    """Those of a finished search, less its model's. Each step has the settings of its own test."""
    settings: dict[str, Any] = {"threshold": plan.threshold, "max_signals": plan.max_signals}
    settings |= {"rotation_period": plan.rotations, "random_seed": plan.options.random_seed}
    seed = {} if plan.options.random_seed is None else {"random_seed": plan.options.random_seed}
    return seed | {
        "format_version": FORMAT_VERSION,
        "kind": "search",
        "settings": as_json(settings),
        "partial": int(partial),
        "assumed_unit": int(data.assumed_unit),
        "warnings": json.dumps([str(notice) for notice in notices]),
        "notices": as_json([notice.record() for notice in notices]),
        "versions": json.dumps(versions()),
    }


def to_groups(
    signals: pd.DataFrame,
    steps: Sequence[InferenceData | None],
    data: RVData,
    evidence: Sequence[Diagnostics],
    names: Sequence[str],
) -> dict[str, xr.Dataset]:
    """Each step's groups have a prefix such as ``step1_``."""
    table = xr.Dataset(coords={"step": signals.index.to_numpy()})
    for name, column in signals.items():
        numeric = pd.api.types.is_numeric_dtype(column)
        unit = _UNITS.get(str(name).removesuffix("_error"))
        values = column.to_numpy() if numeric else _texts([str(cell) for cell in column])
        table[name] = "step", values, {"units": unit} if unit else {}
    more = {
        "prefix": ("step", _texts(names)),
        "evidence": ("step", _texts([as_json(asdict(each)) for each in evidence])),
    }
    order = {"columns": json.dumps(list(signals)), "indicators": json.dumps(list(data.indicators))}
    groups = {
        "signals": table,
        "observed_data": stored.observed_data(data),
        "constant_data": stored.constant_data(data),
        "details": xr.Dataset(more, {"step": 1 + np.arange(len(steps))}, order),
    }
    if data.indicator_errors:
        groups["indicator_errors"] = xr.Dataset(
            {
                safe: ("observation", np.array(data.indicator_errors[name]))
                for name, safe in stored.indicator_names(data.indicators).items()
                if name in data.indicator_errors
            }
        )
    for row, step in enumerate(steps, 1):
        own = {} if step is None else groups_of(step)
        groups |= {f"step{row}_{name}": group for name, group in own.items()}
    return groups


def _data(groups: Mapping[str, xr.Dataset], assumed_unit: bool) -> RVData:
    constant, errors = groups["constant_data"], groups.get("indicator_errors", xr.Dataset())
    names = stored.indicator_names(json.loads(groups["details"].attrs["indicators"]))
    return RVData(
        constant["time"].values,
        groups["observed_data"]["rv"].values,
        None if constant["rv_err"].isnull().all() else constant["rv_err"].values,
        constant["instrument"].values.astype(str),
        {name: constant[safe].values for name, safe in names.items()},
        indicator_errors={n: errors[safe].values for n, safe in names.items() if safe in errors},
    )._noting((), assumed_unit)


def _evidence(text: str) -> Diagnostics:
    found = json.loads(text)
    found["rotations"] = tuple(found["rotations"])
    if harmonic := found["harmonic"]:
        found["harmonic"] = Harmonic(**harmonic)
    for kind in ("seasons", "instruments"):
        if own := found.get(kind):
            names = tuple(own.pop("names", ()))
            arrays = {name: np.array(x) for name, x in own.items() if isinstance(x, list)}
            found[kind] = Subsets(**own | arrays, names=names)
    if growth := found["growth"]:
        found["growth"] = tuple(map(np.array, growth))
    return Diagnostics(**found)


def from_groups(
    groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[InferenceData | None], RVData, list[Diagnostics], list[str]]:
    """The arguments of `to_groups`."""
    (signals, steps), details = signals_and_steps(groups), groups["details"]
    evidence = [_evidence(text) for text in details["evidence"].values]
    data = _data(groups, bool(attrs["assumed_unit"]))
    return signals, steps, data, evidence, details["prefix"].values.tolist()


_KEYWORD_UNITS = {
    "frequency": 1 / u.day,
    "exclude": 1 / u.day,
    "period": u.day,
    "rotation_period": u.day,
}
_SETTLED = ("test", "keplerian", "period", "periodogram", "standardize", "training", "latent_noise")
"""The keywords that decide how the accepted signals were fitted, and so cannot change."""
_ARRAYS = ("window", "coordinates", "covariance")


@dataclass(frozen=True, eq=False)
class Keywords:
    """Those of `search`."""

    values: dict[str, Any]
    unstored: tuple[str, ...] = ()
    """The names of those that a file could not hold."""

    def changed(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords with which the search goes on."""
        if lacking := [name for name in self.unstored if name not in changes]:
            raise ValueError(
                f"The search had {lacking[0]}=, which a file cannot hold. Pass the same value to "
                "resume."
            )
        if settled := [name for name in changes if name in _SETTLED and name not in self.unstored]:
            raise ValueError(
                f"{settled[0]}= cannot change within a search. Leave it out, or begin a new one "
                "with `found.model` as its null."
            )
        return self.values | dict(changes)


def _plain(value: Any, unit: Any = None) -> Any:
    """A keyword's value for JSON, or a TypeError."""
    if isinstance(value, BayesFactor):
        if not all(table.fixed for table in value._tables.values()):
            raise TypeError("A prior is a graph.")
        return {"planet": {name: table.centre for name, table in value._tables.items()}}
    if isinstance(value, u.Quantity) and unit is not None:
        return value.to_value(unit).tolist()
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item, unit) for item in value]
    return json.loads(json.dumps(value))


def _of_keywords(keywords: Keywords) -> dict[str, Any]:
    values, unstored = {}, list(keywords.unstored)
    for name, value in keywords.values.items():
        if name == "training" and isinstance(value, tuple):  # which a list would not stand for
            unstored.append(name)
            continue
        try:
            values[name] = _plain(value, _KEYWORD_UNITS.get(name))
        except TypeError:
            unstored.append(name)
    return {"keywords": values, "unstored": unstored}


def _of_step(step: Step) -> dict[str, Any]:
    own = {name: x for name, x in vars(step).items() if name != "result"}
    own["sets"] = step.sets and vars(step.sets)
    return own | {"notices": [str(notice) for notice in step.notices if not notice.of_the_fit]}


def to_group(system: System, keywords: Keywords, steps: Sequence[Step]) -> xr.Dataset:
    """The group ``state``: one JSON text, which names the tables of the planets' priors."""
    group = xr.Dataset()

    def of_priors(priors: PlanetPriors | None) -> dict[str, Any] | None:
        if priors is None:
            return None
        own: dict[str, Any] = {"words": priors.words}
        for element, table in priors._tables.items():
            own[element] = name = f"{element}{len(group) // 2}"
            group[f"{name}_edges"] = f"{name}_edge", table.edges
            group[f"{name}_mass"] = f"{name}_edge", np.append(table.mass, 0)
        return own

    def of_planet(planet: Companion) -> dict[str, Any]:
        own = {field.name: getattr(planet, field.name) for field in fields(planet)}
        return own | {"given": of_priors(planet.given), "stated": of_priors(planet.stated)}

    own = _of_keywords(keywords) | {"steps": [_of_step(step) for step in steps]}
    own["system"] = {
        "planets": [of_planet(planet) for planet in system.planets],
        "rejected": system.rejected and of_planet(system.rejected),
        "outliers": system.outliers,
        "noise": system.noise,
    }
    return group.assign(json=("text", np.array([as_json(own)], dtype=object)))


def _table(group: xr.Dataset, name: str | None) -> Tabulated | None:
    if f"{name}_edges" not in group:
        return None
    return Tabulated(group[f"{name}_edges"].values, group[f"{name}_mass"].values[:-1])


def _system(group: xr.Dataset, stored: Mapping[str, Any]) -> System:
    def priors(own: Mapping[str, Any] | None) -> PlanetPriors | None:
        if own is None:
            return None
        return PlanetPriors(**{x: _table(group, own.get(x)) for x in GIVEN}, words=own["words"])

    def planet(own: dict[str, Any]) -> Companion:
        own = own | {name: np.array(own[name]) for name in _ARRAYS}
        own |= {name: priors(own[name]) for name in ("given", "stated")}
        own["aliases"] = tuple(Alias(*alias) for alias in own["aliases"])
        return Companion(**own)

    noise = None if stored["noise"] is None else np.array(stored["noise"], float)
    planets, rejected = tuple(map(planet, stored["planets"])), stored["rejected"]
    return System(planets, np.array(stored["outliers"], int), noise, rejected and planet(rejected))


def _priors_of_format_3(
    group: xr.Dataset, own: Mapping[str, Any], results: Sequence[Any], time: Array
) -> PlanetPriors:
    """The priors that all planets shared. Those of the Bayes factor were stored with defaults."""
    if not own["systems"]:
        return PlanetPriors.of(
            BayesFactor(eccentricity=None if own["keywords"]["keplerian"] else 0)
        )
    tables = {name: _table(group, name) for name in GIVEN}
    tables |= {
        n: None for n, x in (("amplitude", "in_errors"), ("eccentricity", "tidal")) if own[x]
    }
    if (transit := tables["transit_time"]) is not None:
        tables["transit_time"] = Tabulated(transit.edges + reference_epoch(time), transit.mass)
    said = (json.loads(x.attrs["settings"])["planet_priors"] for x in results if x is not None)
    words = {n: x if tables[n] is None else "as given" for n, x in BayesFactor().priors().items()}
    return PlanetPriors(**tables, words=next(said, words))


def _system_of_format_3(
    groups: Mapping[str, xr.Dataset], own: Mapping[str, Any], results: Sequence[Any], time: Array
) -> System:
    """Format 3 had the orbits in the groups for figures, and a fit only for the Bayes factor."""
    given, planets = _priors_of_format_3(groups["state"], own, results, time), []
    names = groups["details"]["prefix"].values
    for row, step in enumerate(own["steps"]):
        fit = groups.get("fit" if step["accepted"] else "rejected_fit")
        place, frequency = row * step["accepted"], 1 / step["period"]
        frequency = frequency if fit is None else fit["orbit"].values[place, FREQUENCY]
        window = [frequency] * 2 if step["known"] else given.window_about(frequency, np.ptp(time))
        if fitted := own["systems"].get("accepted" if step["accepted"] else "rejected"):
            window = fitted["windows"][place]
        planet = Companion.at(frequency, window, given, time)
        if fit is not None:
            orbit, covariance = (fit[x].values[place].copy() for x in ("orbit", "orbit_covariance"))
            if given.transit_time is not None:
                near = fitted["start"][place][PHASE]
                turns = kepler.longitude_at_transit(orbit) - orbit[PHASE] - frequency * near
                orbit[PHASE] = near + (turns - np.rint(turns)) / frequency
            planet = replace(planet, coordinates=orbit, covariance=covariance)
        planets.append(
            replace(
                planet,
                name=str(names[row]).rpartition("::")[2],
                known=results[row] is None and step["known"],
                restraint=own.get("restraint", 0.0),
                aliases=tuple(Alias(*alias) for alias in step["aliases"]),
            )
        )
    rejected = None if own["steps"][-1]["accepted"] else planets.pop()
    system = System(tuple(planets), rejected=rejected)
    if fitted := own["systems"].get("accepted", own["systems"].get("rejected")):
        wild, (point,) = np.array(fitted["noise"]["outliers"], int), fitted["noise"]["points"]
        system = replace(system, outliers=outliers.indices(wild), noise=np.array(point, float))
    return system


def system_from_groups(
    groups: Mapping[str, xr.Dataset], results: Sequence[InferenceData | None], time: Array
) -> tuple[System, Keywords, tuple[Step, ...]]:
    """The arguments of `to_group`, given each step's result and the data's times (N,)."""
    own = json.loads(groups["state"]["json"].item())
    if isinstance(test := own["keywords"].get("test"), dict):
        own["keywords"]["test"] = BayesFactor(**test["planet"])
    steps = []
    for result, step in zip(results, own["steps"], strict=True):
        kept = {x.name: step[x.name] for x in fields(Step) if x.name in step}
        kept |= {"result": result, "notices": [Stored(text) for text in step["notices"]]}
        if sets := kept.get("sets"):
            kept["sets"] = SetProbabilities(**{name: np.array(x) for name, x in sets.items()})
        kept.setdefault("given", result is None)  # which format 3 left unsaid
        steps.append(Step(**kept))
    if "system" in own:
        system = _system(groups["state"], own["system"])
    else:
        system = _system_of_format_3(groups, own, results, time)
    return system, Keywords(own["keywords"], tuple(own["unstored"])), tuple(steps)
