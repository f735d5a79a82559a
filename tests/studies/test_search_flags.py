"""Each flag rises where it should, and only there."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import threesd_bayes as sd
from threesd_bayes import noise, nuisance
from threesd_bayes.bridge.null import Null
from threesd_bayes.studies.search import flags

SPAN = 2000.0
RNG = np.random.default_rng(0)
TIME = np.sort(RNG.uniform(0, SPAN, 80))
DATA = sd.RVData(TIME, RNG.normal(size=80), 1.0)


def periodogram(peaks):
    frequency = np.arange(5, 12_000) / (5 * SPAN)
    power = sum(h * np.sinc((frequency - 1 / p) * SPAN) ** 2 for p, h in peaks.items())
    return xr.Dataset({"standardized_power": ("frequency", power)}, {"frequency": frequency})


@pytest.mark.parametrize(
    ("period", "words"),
    [
        (0.7365, "daily alias of the signal at 2.817"),  # 55 Cnc e, and its former period
        (1 / (1 / 2.817 + 1 / 365.25), "yearly alias of the signal"),
        (0.99727, "daily alias of a slow drift"),
        (2500.0, "longer than the span"),
        (7.7, ""),
    ],
)
def test_alias_of_an_earlier_signal(period, words):
    found = flags.alias(period, 6, [2.817], periodogram({period: 18}), SPAN)
    assert found.startswith(words)
    assert bool(found) == bool(words)


def test_a_rival_alias_counts_only_while_the_data_cannot_decide():
    peaks = periodogram({10.0: 20, 1 / 1.1: 18})
    assert "daily alias at 0.909" in flags.alias(10.0, 6, [], peaks, SPAN)
    assert flags.alias(10.0, 30, [], peaks, SPAN) == ""


def test_harmonics_of_an_orbit_in_either_order():
    assert "harmonic 3" in flags.orbit_harmonic(10.0, [30.0], SPAN)
    assert "its harmonic 2" in flags.orbit_harmonic(30.0, [15.0], SPAN)
    assert "daily alias of harmonic 2" in flags.orbit_harmonic(1 / (1 - 1 / 15), [30.0], SPAN)
    assert "not resolved" in flags.orbit_harmonic(30.3, [30.0], SPAN)
    assert flags.orbit_harmonic(9.62, [20.46], SPAN) == ""  # HD 40307 c and d


def test_rotation_and_its_harmonics():
    assert flags.rotation_harmonic(26.5, [25.0], SPAN) == "the rotation at 25 d"
    assert "harmonic 3" in flags.rotation_harmonic(8.4, [25.0], SPAN)
    assert flags.rotation_harmonic(17.0, [25.0], SPAN) == ""


def test_rotation_periods_come_from_fixed_free_and_hand_written_terms():
    def periods(model):
        null = Null(DATA, model)
        return flags.rotation_periods(null, {n: np.median(x, 0) for n, x in null.sample.items()})

    spots = nuisance.Harmonics(pm.Normal.dist(40, 0.01), name="spots")
    planet = nuisance.Keplerian(pm.Normal.dist(3, 0.01), 0)
    assert periods(sd.null_model(DATA, spots + planet, noise.Rotation(25.0))) == pytest.approx(
        [25, 40], rel=1e-3
    )
    assert periods(sd.null_model(DATA, nuisance.Harmonics(pm.Normal.dist(9, 0.001)))) == (
        pytest.approx([9], rel=1e-3)
    )
    with pm.Model() as model:
        period = pm.math.exp(pm.Normal("log_prot", np.log(12), 1e-4))
        gp = pm.gp.Marginal(cov_func=pm.gp.cov.Periodic(1, period, ls=1))
        gp.marginal_likelihood("v", TIME[:, None], DATA.rv, 1.0)
    assert periods(model) == pytest.approx([12], rel=1e-3)


def test_an_indicator_is_named_despite_gaps_and_a_trend():
    rng = np.random.default_rng(1)
    active = np.sin(2 * np.pi * TIME / 25) + TIME / 100 + rng.normal(0, 0.5, 80)
    active[::7] = np.nan
    indicators = {"rhk": active, "fwhm": rng.normal(size=80), "flat": np.ones(80)}
    data = sd.RVData(TIME, DATA.rv, 1.0, indicators=indicators)
    assert flags.in_indicator(25.0, data) == "also in rhk"
    assert flags.in_indicator(9.0, data) == ""
