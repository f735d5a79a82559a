"""A result as a table, and in plain words."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from threesd_bayes.compat import InferenceData
from threesd_bayes.results import limits, orbits, reading
from threesd_bayes.results.comparison import Comparison
from threesd_bayes.results.reading import p_value_group, p_value_table
from threesd_bayes.results.search import SearchResult
from threesd_bayes.results.tails import Tails
from threesd_bayes.words import planets
from threesd_bayes.words import pvalues as words


def summary(idata: InferenceData) -> pd.DataFrame:
    """Tabulate the p-values of a result, or the planets of a result of `orbits`.

    Parameters
    ----------
    idata : InferenceData, Search or Comparison
        From `significance`, `search`, `compare`, `orbits` or `load`.

    Returns
    -------
    pandas.DataFrame
        For a search, a copy of its ``signals``, and for a comparison its ``details``.

        For orbits, one row per planet. Each element has its median, the ends ``_lower`` and
        ``_upper`` of its 68% interval, and half that width as ``_error``, which is NaN if it was
        fixed. The period is the most probable alias, which holds ``period_probability`` of the
        posterior; ``alias`` is the next. K, e, omega and the mass also allow for the aliases within
        5% of it. A planet that was not detected has the 95% upper limits ``amplitude_limit`` and
        ``mass_limit``. ``error_ratio`` is near 1 if the error of K holds, as `orbits` explains.

        Otherwise one row per mode, with these columns.

        ``statistic``, ``period``
            The observed statistic, and the period in days of the peak that was tested.
        ``p_value``, ``mcse``
            The mean over the draws, and its Monte Carlo error.
        ``lower``, ``upper``
            The 90% interval over the draws' own p-values, widened where needed to hold the true
            p-value with 90% confidence. It holds the noise of counting as well as the parameters'
            uncertainty.
        ``method``
            How the value was found. It says when that is a 95% upper bound, or extrapolated.
        ``log10_p_value``
            Finite even where ``p_value`` has reached the smallest float.
        ``note``
            Whether the modes agree, and what else to know before quoting the row.
        ``period_error``
            The standard error of the period in days, if the peak is a signal.
        ``quote``
            The one figure to cite: the p-value with its error, or a bound with its confidence.
        ``log_bayes_factor``, ``period_probability``
            The natural logarithm of the Bayes factor of one planet against none, and the share of
            it that lies at ``period``. NaN with any other test.
    """
    if isinstance(idata, SearchResult):
        return idata.signals.copy()
    if isinstance(idata, Comparison):
        return idata.details
    return orbits.table(idata) if orbits.is_orbits(idata) else p_value_table(idata)


def _of_the_peak(idata: InferenceData) -> list[str]:
    """Where it lies, its Bayes factor if that is the test, and its aliases."""
    first, groups = p_value_group(idata).isel(mode=0), reading.own_groups(idata)
    grid, aliases = groups["periodogram"], groups.get("aliases")
    periods = np.unique(1 / grid["frequency"].values[grid["searched"].values == 1]).tolist()
    period, error, statistic = (float(first[x]) for x in ("period", "period_error", "statistic"))
    place = periods, float(np.ptp(groups["constant_data"]["time"].values)), period, error

    def others(name: str) -> list:
        return (
            []
            if aliases is None
            else list(zip(aliases["period"].values, aliases[name].values, strict=True))
        )

    settings = json.loads(reading.attributes(idata)["settings"])
    named, share = settings.get("peak") is not None, float(first.get("period_probability", np.nan))
    lines = [words.peak(*place, statistic if np.isnan(share) else None, named)]
    if named:
        higher = groups.get("higher_peaks")
        lines.append(words.higher_peaks([] if higher is None else higher["period"].values.tolist()))
    if settings.get("period_given", len(periods) == 1):  # formats 1 to 3 do not say
        lines.append(words.NO_SEARCH)
    if np.isnan(share):
        return lines + ([] if aliases is None else [planets.rivals(period, others("difference"))])
    odds = [planets.period_odds(share, others("probability"))] if len(periods) > 1 else []
    return [*lines, planets.bayes_factor(statistic), *odds]


def _findings(idata: InferenceData) -> list[str]:
    return _of_the_peak(idata) + _of_the_modes(idata)


def _of_the_modes(idata: InferenceData) -> list[str]:
    group, lines = p_value_group(idata), []
    for mode, p in reading.p_values(idata).items():
        lines.append(words.finding(mode, p, group["note"].sel(mode=mode).item()))
    return lines + Tails.of(idata).sentences()


def _of_a_search(found: SearchResult) -> list[str]:
    lines = []
    for (number, row), step in zip(
        found.signals.to_dict("index").items(), found.steps, strict=True
    ):
        threshold = None if step is None else json.loads(step.attrs["settings"])["threshold"]
        lines.append(planets.verdict(number, row, threshold))
        if step is not None:
            own = _of_a_known_planet(row, step) if row["known"] else _findings(step)
            lines += [f"  {line}" for line in own]
    any_tested = (found.signals["known"] & ~found.signals["given"]).any()
    return lines + found._of_the_drift() + [planets.KNOWN_P_VALUES] * int(any_tested)


def _of_a_known_planet(row: Mapping[Any, Any], step: InferenceData) -> list[str]:
    factor = row["log_bayes_factor"]
    odds = [planets.bayes_factor(factor)] if np.isfinite(factor) else []
    return [*odds, *_of_the_modes(step), *planets.of_known_planet(row)]


def sentences(idata: InferenceData) -> list[str]:
    """The sentences of `explain`, without the warnings."""
    if reading.attributes(idata).get("kind") == "detection_limits":
        return limits.sentences(idata)
    assumed = [words.ASSUMED_UNIT] * reading.attributes(idata).get("assumed_unit", 0)
    if orbits.is_orbits(idata):
        return orbits.sentences(idata) + assumed
    if isinstance(idata, Comparison):
        lines = idata.sentences()
    else:
        lines = _of_a_search(idata) if isinstance(idata, SearchResult) else _findings(idata)
    return [*lines, words.CAUTION, *assumed]


def explain(idata: InferenceData, *, methods: bool = False) -> str:
    """Say in plain sentences what a result means, with its warnings.

    Parameters
    ----------
    idata : InferenceData, Search or Comparison
        From `significance`, `search`, `compare`, `orbits` or `load`.
    methods : bool, default False
        Give instead one paragraph for the methods section of a paper: the data, the priors, the
        test, the numbers of simulations, the versions and the citations.

    Returns
    -------
    str
        One sentence to a line, or that paragraph.
    """
    if methods and isinstance(idata, Comparison):
        raise ValueError(
            "A methods paragraph describes one test. Pass one of the comparison's results, such as "
            f"comparison.results[{next(iter(idata.results))!r}]."
        )
    if methods:
        from threesd_bayes.results.methods import of_orbits, paragraph  # which imports PyMC

        return of_orbits(idata) if orbits.is_orbits(idata) else paragraph(idata)
    warnings = [f"Warning: {text}" for text in reading.warnings_of(idata)]
    return "\n".join([*sentences(idata), *warnings])
