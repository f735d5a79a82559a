"""`explain`: a result of any kind in plain words."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from threesd_bayes.compat import InferenceData
from threesd_bayes.results import calibration, limits, orbits, reading
from threesd_bayes.results.comparison import Comparison
from threesd_bayes.results.display import Account, Described
from threesd_bayes.results.survey import SurveyResult
from threesd_bayes.results.tails import Tails
from threesd_bayes.words import planets
from threesd_bayes.words import pvalues as words
from threesd_bayes.words.lists import said_once
from threesd_bayes.words.relevance import BESIDE_A_PLANET, matters

_OF_KIND = {
    "orbits": orbits.account,
    "detection_limits": limits.account,
    "calibration": calibration.account,
}


def _of_one_peak(idata: InferenceData) -> Account:
    """Of `significance`: where the peak lies, how rare it is, and its rivals."""
    first, groups = reading.p_value_group(idata).isel(mode=0), reading.own_groups(idata)
    settings = json.loads(reading.attributes(idata)["settings"])
    periods, modes = reading.searched_periods(groups), reading.p_values(idata)
    period, error, statistic = (float(first[x]) for x in ("period", "period_error", "statistic"))
    span = float(np.ptp(groups["constant_data"]["time"].values))
    named, share = settings.get("peak") is not None, float(first.get("period_probability", np.nan))

    def listed_in(group: str, name: str) -> list[float]:
        return groups[group][name].values.tolist() if group in groups else []

    def aliases(name: str) -> list[tuple[float, float]]:
        return list(zip(listed_in("aliases", "period"), listed_in("aliases", name), strict=True))

    peak = words.peak(periods, span, period, error, statistic if np.isnan(share) else None, named)
    rows = [
        {"mode": x, "p-value": words.figure(p), "method": words.method(p)} for x, p in modes.items()
    ]
    notes = []
    if not np.isnan(share):
        notes.append(planets.bayes_factor(float(first["log_bayes_factor"])))
        notes += [planets.period_odds(share, aliases("probability"))] * (len(periods) > 1)
    elif "aliases" in groups:
        notes.append(planets.rivals(period, aliases("difference")))
    if all(p.is_bound for p in modes.values()) and "threshold" not in settings:
        notes += [words.FOLLOW_FURTHER] * all(p.method == "count" for p in modes.values())
    if higher := listed_in("higher_peaks", "period"):
        notes.append(words.higher_peaks(higher))
    if settings.get("period_given", len(periods) == 1):  # formats 1 to 3 do not say
        is_step = "threshold" in settings  # of a search, which takes no peak=
        notes.append(words.NO_SEARCH + words.USE_PEAK * (not is_step))
    return Account([f"{peak} {words.finding(modes)}"], rows, notes + Tails.of(idata).sentences())


def account(result: Any) -> Account:
    """All that `explain` says but the warnings."""
    if isinstance(result, SurveyResult):
        return result._account()
    attrs = reading.attributes(result)
    if own := _OF_KIND.get(attrs.get("kind", "")):
        found, more = own(result), []
    else:
        found = result._account() if isinstance(result, Described) else _of_one_peak(result)
        more = [words.CAUTION]
    more += [words.ASSUMED_UNIT] * attrs.get("assumed_unit", 0)
    return replace(found, notes=[*found.notes, *more])


def further_warnings(result: Any) -> list[str]:
    """The warnings that matter, less what the `account` or an earlier one says already."""
    if isinstance(result, SurveyResult):
        return []
    texts, attrs = reading.warnings_of(result), reading.attributes(result)
    said = BESIDE_A_PLANET if attrs.get("kind") in ("search", "orbits") else ()
    records = json.loads(attrs.get("notices", "[]"))
    records = records if len(records) == len(texts) else [{}] * len(texts)  # some formats have none
    pairs = zip(texts, records, strict=True)
    return said_once(text for text, x in pairs if matters(x) and x.get("kind") not in said)


def explain(idata: InferenceData, *, methods: bool = False) -> str:
    """Say what a result means: the answer, a table, and the doubts that bear on it.

    Parameters
    ----------
    idata : InferenceData, Search, Comparison or Survey
        From `significance`, `search`, `orbits`, `compare`, `calibrate`, `detection_limits`,
        `survey` or `load`.
    methods : bool, default False
        Give instead one paragraph for the methods section of a paper: the data, the priors, the
        test, the numbers of simulations, the versions and the citations. It takes a result of
        `significance`, `search` or `orbits`.

    Returns
    -------
    str
        About a screen of text, or that paragraph. Warnings that only record a choice of the model
        are left out; ``attrs["warnings"]`` has them all.
    """
    if not methods:
        found, warnings = account(idata), [f"Warning: {text}" for text in further_warnings(idata)]
        return replace(found, notes=[*found.notes, *warnings]).text()
    if isinstance(idata, Comparison):
        raise ValueError(
            "A methods paragraph describes one test. Pass one of the comparison's results, such as "
            f"comparison.results[{next(iter(idata.results))!r}]."
        )
    kind = "survey" if isinstance(idata, SurveyResult) else reading.attributes(idata).get("kind")
    if kind in ("survey", "calibration", "detection_limits"):
        raise ValueError(
            "A methods paragraph describes a result of `significance`, `search` or `orbits`, and "
            f"this is one of {kind.replace('_', ' ')}. Leave out methods=True."
        )
    from threesd_bayes.results.methods import of_orbits, paragraph  # which imports PyMC

    return of_orbits(idata) if kind == "orbits" else paragraph(idata)
