"""Each flag rises where it should, and only there."""

import numpy as np
import pytest
from scipy import stats

import threesd_bayes as sd
from threesd_bayes.studies.search import evidence
from threesd_bayes.studies.search.evidence import Diagnostics
from threesd_bayes.studies.search.step import preferred

RNG = np.random.default_rng(0)
NIGHTS = np.flatnonzero(np.arange(2000) % 365.25 < 140)
TIME = np.sort(RNG.choice(NIGHTS, 120, replace=False) + RNG.normal(0, 0.04, 120))


@pytest.mark.parametrize(
    ("period", "words"),
    [
        (1 / (1 + 1 / 2.817), "alias of the signal at 2.817"),  # as 55 Cnc e was once
        (1 / (1 / 2.817 + 1 / 365.25), "alias of the signal"),
        (1.0001, "alias of a slow drift"),
        (2500.0, "longer than the span"),
        (7.7, ""),
    ],
)
def test_alias_of_an_earlier_signal(period, words):
    found = evidence.alias(TIME, period, [2.817], [])
    assert found.startswith(words)
    assert bool(found) == bool(words)


def test_aliases_follow_the_cadence_and_not_the_day(rng):
    weekly = 7 * np.arange(100) + rng.normal(0, 0.3, 100)
    assert evidence.alias(weekly, 1 / (1 / 7 - 1 / 30), [30.0], [])
    assert not evidence.alias(weekly, 1 / (1 - 1 / 30), [30.0], [])


def test_only_a_far_longer_period_or_an_exact_copy_overrules_the_best_fit():
    period, (alias,) = preferred(1.0135, [(75.0, 2.0)])
    assert (period, alias.period, alias.behind) == (75.0, 1.0135, -2.0)
    assert preferred(1.0135, [(75.0, 4.5)])[0] == 1.0135
    assert preferred(0.7, [(2.33, 0.3)])[0] == 0.7
    assert preferred(0.7, [(2.33, 1e-9)])[0] == 2.33
    assert preferred(70.0, [(59.0, -1.0)])[0] == 59.0


def test_harmonics_of_an_orbit_in_either_order():
    assert "harmonic 3" in evidence.orbit_harmonic(TIME, 10.0, [30.0])
    assert "its harmonic 2" in evidence.orbit_harmonic(TIME, 30.0, [15.0])
    assert "alias of harmonic 2" in evidence.orbit_harmonic(TIME, 1 / (1 - 1 / 15), [30.0])
    assert "not resolved" in evidence.orbit_harmonic(TIME, 30.3, [30.0])
    assert evidence.orbit_harmonic(TIME, 9.62, [20.46]) == ""  # HD 40307 c and d


@pytest.mark.parametrize(
    ("period", "words"),
    [
        (26.5, "the rotation at 25 d"),
        (8.4, "harmonic 3 of the rotation at 25 d"),
        (4.2, "harmonic 6 of the rotation at 25 d"),
        (1 / (1 - 4 / 25), "alias (by 1 per day) of harmonic 4 of the rotation at 25 d"),
        (17.0, ""),
    ],
)
def test_rotation_and_its_harmonics(period, words):
    near = evidence.nearest_harmonic(TIME, period, [25.0])
    assert evidence.rotation_harmonic(Diagnostics(period, (25.0,), near, {})) == words


def indicator_evidence(indicators, period):
    data = sd.RVData(
        TIME, np.random.default_rng(1).normal(size=len(TIME)), 1.0, indicators=indicators
    )
    chances = evidence.in_indicators(evidence.indicator_series(data), period)
    return Diagnostics(period, (), None, chances)


def test_an_indicator_is_named_despite_gaps_and_a_trend_but_a_velocity_is_not(rng):
    active = np.sin(2 * np.pi * TIME / 25) + TIME / 100 + rng.normal(0, 0.5, 120)
    active[::7] = np.nan
    columns = {"rhk": active, "fwhm": rng.normal(size=120), "flat": np.ones(120), "rv_drs": active}
    assert evidence.in_indicator(indicator_evidence(columns, 25.0)) == "also in rhk"
    assert evidence.in_indicator(indicator_evidence(columns, 9.0)) == ""


def test_red_indicators_do_not_flag_long_periods_more_than_they_should(rng):
    root = np.linalg.cholesky(np.exp(-np.abs(TIME[:, None] - TIME) / 60) + 0.05 * np.eye(120))
    walks = {f"walk{i}": root @ rng.normal(size=120) for i in range(100)}
    chances = np.array(list(indicator_evidence(walks, 250.0).indicators.values()))
    assert (chances < 0.05).sum() <= stats.binom.isf(1e-3, 100, 0.05)
