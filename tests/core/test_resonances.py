"""A period that lives in the covariance is found wherever in its prior it lies."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import threesd_bayes as sd
from threesd_bayes import noise
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.statistics.detector import Detector

RNG = np.random.default_rng(3)
TIME = np.sort(RNG.uniform(0, 200, 64))
DATA = sd.RVData(TIME, RNG.normal(0, 2, 64), 1.0)
GRID = np.linspace(1 / 200, 0.5, 400)


def hierarchical(period):
    with pm.Model() as model:
        phase = 2 * np.pi * TIME / model.register_rv(period, "period")
        weights = pm.Normal("weights", 0, pm.HalfNormal("tau", 4), shape=2)
        mean = pm.Normal("offset", 0, 50) + weights[0] * pt.cos(phase) + weights[1] * pt.sin(phase)
        pm.Normal("rv", mean, pt.sqrt(1 + pm.HalfNormal("jitter", 2) ** 2), observed=DATA.rv)
    return model


def oscillator(period):
    return sd.null_model(DATA, noise=noise.SHO(period=period, Q=pm.LogNormal.dist(5, 0.3)))


def periodic(period):
    return sd.null_model(DATA, noise=noise.Periodic(period=period))


@pytest.mark.parametrize("build", [hierarchical, oscillator, periodic])
def test_the_null_s_own_signal_never_passes_for_a_planet(build):
    rng, periods = np.random.default_rng(0), np.geomspace(15.2, 39.5, 100)[:, None]
    signals = 6 * np.sin(2 * np.pi * (TIME / periods + rng.random(periods.shape)))
    series = Replicates(signals + rng.normal(0, 1.5, signals.shape), {}, None)
    statistic = Detector(DATA, build(pm.Uniform.dist(15, 40)), GRID)(series).statistic
    # White noise alone passes this level with a probability under len(GRID) exp(-level).
    assert statistic.max() < np.log(len(GRID) * len(periods) / 0.01)


@pytest.mark.parametrize("part", [noise.Exponential(), noise.Matern32(), noise.Harvey()])
def test_scales_cost_no_scan(part):
    assert not Detector(DATA, sd.null_model(DATA, noise=part), GRID).estimator.fitter.resonances


def test_a_prior_with_too_many_fringes_is_warned_of():
    with pytest.warns(UserWarning, match="too wide to scan"):
        sd.detect(DATA, hierarchical(pm.Uniform.dist(0.05, 0.1)), frequency=GRID)


def test_a_step_in_the_covariance_is_no_resonance_on_the_peak(recwarn):
    rv = DATA.rv + 4 * np.sin(2 * np.pi * TIME / 4.7)
    for centre in range(40, 170, 20):
        with pm.Model() as model:
            step = pm.math.sigmoid((TIME - pm.Normal("when", centre, 5)) / 3)
            mean = pm.Normal("offset", 0, 50) + pm.Normal("jump", 0, pm.HalfNormal("tau", 9)) * step
            pm.Normal("rv", mean, pm.HalfNormal("jitter", 3), observed=rv + 20 * (centre < TIME))
        data = sd.RVData(TIME, rv + 20 * (centre < TIME), 1.0)
        options = {"modes": "prior", "draws": 2, "replicates": 2, "tail": "count"}
        sd.significance(data, model, frequency=GRID, random_seed=0, progressbar=False, **options)
    assert not [warning for warning in recwarn if "settled on the peak" in str(warning.message)]
