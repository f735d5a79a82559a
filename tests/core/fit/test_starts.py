"""A signal of the null model is found wherever in its prior it lies, however it is written."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import threesd_bayes as sd
from threesd_bayes import noise
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

RNG = np.random.default_rng(3)
TIME = np.sort(RNG.uniform(0, 200, 64))
DATA = sd.RVData(TIME, RNG.normal(0, 2, 64), 1.0)
GRID = np.linspace(1 / 200, 0.5, 400)


def null(wave, *priors):
    """An offset, a jitter, and one wave for each prior of a period."""
    with pm.Model() as model:
        mean = pm.Normal("offset", 0, 50)
        for i, prior in enumerate(priors):
            with pm.Model(f"wave{i}") as inner:
                mean += wave(inner.register_rv(prior, "period"))
        pm.Normal("rv", mean, pt.sqrt(1 + pm.HalfNormal("jitter", 2) ** 2), observed=DATA.rv)
    return model


def hierarchical(period):
    weights, phase = pm.Normal("w", 0, pm.HalfNormal("tau", 4), shape=2), 2 * np.pi * TIME / period
    return weights[0] * pt.cos(phase) + weights[1] * pt.sin(phase)


def with_phase(period):
    return pm.HalfNormal("K", 8) * pt.sin(2 * np.pi * (TIME / period + pm.Uniform("phase", 0, 1)))


def with_epoch(period):
    since = TIME - pm.Uniform("t0", 0, 40)
    return pt.exp(pm.Normal("log_K", 1.5, 0.5)) * pt.sin(2 * np.pi * since / period)


def assert_nothing_is_left(model, *ranges):
    """Of 300 series with a strong signal in each range of periods, none shows a planet."""
    rng = np.random.default_rng(0)
    series = rng.normal(0, 1.5, (300, len(TIME)))
    for amplitude, limits in zip((9, 3), ranges, strict=False):
        turns = TIME / rng.uniform(*limits, (len(series), 1)) + rng.random((len(series), 1))
        series += amplitude * np.sin(2 * np.pi * turns)
    statistic = Detector(DATA, model, DetectorOptions(frequency=GRID))(
        Replicates(series, {}, None)
    ).statistic
    # White noise alone passes a level with a probability under len(GRID) exp(-level).
    assert statistic.max() < np.log(len(GRID) * len(series) / 0.01)


@pytest.mark.parametrize("ranges", [[(15, 40)], [(20, 40), (8, 10)]], ids=["one", "two"])
@pytest.mark.parametrize("wave", [hierarchical, with_phase, with_epoch])
def test_the_null_s_own_signals_never_pass_for_a_planet(wave, ranges):
    assert_nothing_is_left(null(wave, *(pm.Uniform.dist(*x) for x in ranges)), *ranges)


def test_nor_does_the_signal_of_a_periodic_kernel():
    part = noise.Periodic(period=pm.Uniform.dist(15, 40))
    assert_nothing_is_left(sd.null_model(DATA, noise=part), (15, 40))


@pytest.mark.parametrize("part", [noise.Exponential(), noise.Matern32(), noise.Harvey()])
def test_scales_cost_no_scan(part):
    assert not Detector(
        DATA, sd.null_model(DATA, noise=part), DetectorOptions(frequency=GRID)
    ).parameterization.optimizer.resonances


def test_a_prior_with_too_many_fringes_is_warned_of():
    with pytest.warns(UserWarning, match="too wide to scan"):
        sd.detect(DATA, null(hierarchical, pm.Uniform.dist(0.05, 0.1)), frequency=GRID)
