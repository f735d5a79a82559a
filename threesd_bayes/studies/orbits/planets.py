"""The planets of a search whose orbits are sampled, and the priors that they get."""

import json
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from threesd_bayes.compat import groups_of
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.planets import kepler, outliers
from threesd_bayes.planets.kepler import FREQUENCY, H
from threesd_bayes.planets.priors import OrbitPrior
from threesd_bayes.planets.user_priors import BayesFactor, orbit_prior, within_one_peak
from threesd_bayes.results.reading import attributes
from threesd_bayes.studies.search import Search
from threesd_bayes.words import orbits as words

_LARGEST = 1e5
"""In m/s: the end of the uniform prior on K, which is the pull of a close stellar companion."""
_OUTSIDE = 1e-9
"""The share of a period's prior that is left out at each end."""


def _peak_windows(frequency: Array, span: float) -> Array:
    """(J, 2): one cycle over the span on each side of frequencies (J,), up to twice the period.

    Two orbits at one period could cancel or trade places, so neighbours share a border midway.
    """
    order = np.argsort(frequency)
    borders = (frequency[order][1:] + frequency[order][:-1]) / 2
    low, high = np.maximum(frequency - 1 / span, frequency / 2), frequency + 1 / span
    low[order[1:]] = np.maximum(low[order[1:]], borders)
    high[order[:-1]] = np.minimum(high[order[:-1]], borders)
    return np.column_stack([low, high])


def _windows(rows: pd.DataFrame, period: Tabulated | None, span: float) -> Array:
    """(J, 2): the range of each row's frequency, under the user's prior on the period if any."""
    frequency = 1 / rows["period"].to_numpy()
    windows = _peak_windows(frequency, span)
    if period is not None:
        ends = 1 / period.quantile(np.array([1 - _OUTSIDE, _OUTSIDE]))
        alone = len(rows) == 1 and within_one_peak(period, span)
        windows = ends[None] if alone else windows.clip(*ends)
    # A row without any error is one whose fit failed.
    known = (rows["period_error"].isna() & rows["amplitude_error"].notna()).to_numpy()
    windows[known] = frequency[known, None]
    return windows


def _rows(found: Search, period: Tabulated | None, span: float) -> pd.DataFrame:
    """The accepted planets, or else the one whose period was known."""
    if (accepted := found.signals["accepted"]).any():
        return found.signals[accepted]
    searched = int(groups_of(found.steps[0])["periodogram"]["searched"].sum())
    if searched == 1 or within_one_peak(period, span):
        return found.signals
    raise ValueError(words.NO_PLANET)


def _shared_prior(found: Search, eccentricity: Any) -> tuple[OrbitPrior, dict[str, str]]:
    """The test's priors, as tables and in words, unless the user gives another eccentricity."""
    prior, circular = found._state.prior, "eccentricity" not in found.signals
    test = BayesFactor(eccentricity=0 if circular and eccentricity is None else eccentricity)
    own, said = orbit_prior(test, None, found.data.time), test.priors()
    if prior is None:
        return own, said
    theirs = dict.fromkeys(said, words.OF_THE_TEST)  # only a row that was tested has the words
    if tested := [step for step in found.steps if step is not None]:
        theirs = json.loads(attributes(tested[0])["settings"])["planet_priors"]
    if eccentricity is None:
        return prior, theirs
    prior = replace(prior, eccentricity=own.eccentricity, tidal=False)
    return prior, theirs | {"eccentricity": said["eccentricity"]}


@dataclass(frozen=True, eq=False)
class Planets:
    """J rows of a search's table, with what the search knew of them."""

    rows: pd.DataFrame
    prior: OrbitPrior
    """The test's, but with a uniform K. Its frequency only guides a fit."""
    period: Tabulated | None
    """The user's prior on every period, in days; None for a log-uniform one."""
    windows: Array
    """(J, 2): the range of each frequency. Its ends are equal if the period is known."""
    priors_in_words: dict[str, list[str]]
    """By element, for each planet."""
    guess: Array
    """(J, 5): the search's own orbits; or, from a test that keeps none, orbits with K = 0."""
    outliers: Array
    """The indices of the points that the search set aside."""

    @classmethod
    def of(cls, found: Search, eccentricity: Any) -> Self:
        """From a search that was run or loaded. An ``eccentricity`` replaces the test's."""
        state, span = found._state, float(np.ptp(found.data.time))
        period = None if state.period is None or state.period.fixed else state.period
        rows = _rows(found, period, span)
        windows, (prior, said) = _windows(rows, period, span), _shared_prior(found, eccentricity)
        frequency = Tabulated(np.array([windows.min(), windows.max()]), np.ones(1))
        prior = replace(
            prior,
            frequency=frequency if period is None else prior.frequency,
            amplitude=Tabulated(np.array([0, _LARGEST]), np.ones(1)),
            in_errors=False,
        )

        guess, wild = np.zeros((len(rows), kepler.ELEMENTS)), np.empty(0, dtype=int)
        if (fit := state.systems.get("accepted", state.systems.get("rejected"))) is not None:
            guess, wild = np.array(fit["start"]), np.array(fit["noise"]["outliers"], dtype=int)
        else:
            guess[:, FREQUENCY] = 1 / rows["period"]
            guess[:, H] = np.nan_to_num(rows.get("eccentricity", 0.0))

        own = None if period is None else said["period"]
        shared = {
            "amplitude": words.amplitude_prior(_LARGEST),
            "eccentricity": said["eccentricity"],
            "omega": words.NO_OMEGA if prior.circular else words.ANY_OMEGA,
            "transit_time": said["transit_time"],
        }
        texts = {"period": [words.period_prior(own, *ends) for ends in 1 / windows[:, ::-1]]}
        texts |= {name: [text] * len(rows) for name, text in shared.items()}
        return cls(rows, prior, period, windows, texts, guess, outliers.indices(wild))
