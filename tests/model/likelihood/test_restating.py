"""Whole models written with ``pm.gp``, against the built-in parts and dense references."""

import numpy as np
import pymc as pm
import pytest

import threesd_bayes as sd
from threesd_bayes import noise
from threesd_bayes.core.covariance.base import Dense, Semiseparable
from threesd_bayes.core.covariance.stationary import Stationary
from threesd_bayes.core.periodogram import reference
from threesd_bayes.model.likelihood.restating import restated
from threesd_bayes.model.null.checks import pymc_log_density
from threesd_bayes.model.null.null import Null
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

RNG = np.random.default_rng(0)
TIME = np.sort(RNG.uniform(0, 120, 45))
LAG, ERRORS = np.abs(TIME[:, None] - TIME), RNG.uniform(0.5, 1, 45)
RV = 2 * np.sin(TIME / 2) + RNG.normal(0, 1.5, 45)
DATA, DATED = (sd.RVData(origin + TIME, RV, ERRORS) for origin in (0, 2_458_000))


def exponential():
    return pm.HalfNormal("s", 3) ** 2 * pm.gp.cov.Matern12(1, pm.LogNormal("ls", 1, 1))


def quasiperiodic():
    periodic = pm.gp.cov.Periodic(1, pm.LogNormal("period", 2.5, 0.1), ls=0.5)
    return pm.HalfNormal("s", 3) ** 2 * periodic * pm.gp.cov.ExpQuad(1, pm.LogNormal("ls", 4, 0.5))


def written(kernel, data=DATA, parts=(slice(None),)):
    with pm.Model() as model:
        mean, jitter = pm.gp.mean.Constant(pm.Normal("offset", 0, 100)), pm.HalfNormal("jitter", 2)
        gp = pm.gp.Marginal(mean_func=mean, cov_func=kernel())
        for i, part in enumerate(parts):
            time = pm.Data(f"time{i}", data.time[part, None])
            sigma = pm.math.sqrt(data.rv_err[part] ** 2 + jitter**2)
            gp.marginal_likelihood(f"rv{i}", time, data.rv[part], sigma)
    return model


def test_pm_gp_on_julian_dates_gives_the_answer_of_the_built_in_part():
    part = noise.Exponential(pm.HalfNormal.dist(3), pm.LogNormal.dist(1, 1))
    built = sd.null_model(DATA, noise=part + noise.White(pm.HalfNormal.dist(2)))
    options = DetectorOptions(test="max")
    ours, theirs = (
        Detector(DATA, built, options),
        Detector(DATED, written(exponential, DATED), options),
    )
    assert isinstance(theirs.optimum.fit.covariance, Semiseparable)
    assert not theirs.optimizer.is_dense
    # The fits start from different prior draws, and stop within 0.05 of the best log probability.
    assert theirs.optimum.loss == pytest.approx(ours.optimum.loss, abs=0.05)
    assert theirs(theirs.observed).statistic == pytest.approx(ours(ours.observed).statistic, 0.05)


def test_the_quasiperiodic_statistic_matches_a_dense_reference():
    frequency = np.linspace(0.002, 2, 6000)
    found = sd.detect(DATA, written(quasiperiodic), test="max", frequency=frequency)
    s, ls, period, jitter = (found.parameters[name] for name in ("s", "ls", "period", "jitter"))
    matrix = s**2 * np.exp(-((LAG / ls) ** 2) / 2 - 2 * np.sin(np.pi * LAG / period) ** 2)
    matrix += np.diag(ERRORS**2 + jitter**2 + 1e-6)
    some = np.append(np.arange(0, 6000, 40), found.standardized_power.argmax())
    expected = reference.whitened(TIME, RV, matrix, np.ones((45, 1)), frequency[some])
    np.testing.assert_allclose(found.standardized_power[some], expected, rtol=1e-6, atol=1e-9)
    assert found.statistic == pytest.approx(expected[-1], 1e-6)


def with_potential():
    with written(exponential) as model:
        pm.Potential("pull", -((model["rv0"].mean() - model["offset"]) ** 2) / 1e4)
    return model


def with_series(mean):
    with written(exponential) as model:
        pm.MvNormal("index", mean(model), model["s"] * np.eye(45), observed=np.cos(TIME))
    return model


@pytest.mark.parametrize(
    ("build", "kind", "equivalents"),
    [
        (with_potential, Semiseparable, 1),
        (lambda: written(quasiperiodic), Stationary, 1),
        (lambda: written(exponential, parts=(slice(20), slice(20, None))), Dense, 2),
        (lambda: with_series(lambda model: np.zeros(45)), Stationary, 1),
        (lambda: with_series(lambda model: model["rv0"] / 10), Stationary, 0),
    ],
)
def test_the_restated_model_has_the_density_of_the_written_one(build, kind, equivalents):
    null = Null(DATA, build())
    assert type(null.covariance(null.probe.first(1))) is kind
    model = restated(null.model, null.likelihood.equivalents)
    assert len(set(model.observed_RVs) - set(null.model.observed_RVs)) == equivalents
    joint = null.joint_of(model)
    points = joint.points(null.probe.first(3) | null.observations, 3)
    expected = pymc_log_density(null.model, joint, points)
    np.testing.assert_allclose(joint.log_density(points), expected, rtol=1e-4)


def test_built_in_parts_that_need_a_matrix_keep_their_terms():
    parts = noise.Periodic(11, 2, 3) + noise.SHO(1.5, 4, 0.25) + noise.QuasiPeriodic(7, 1, 2, 30)
    found = Null(DATED, sd.null_model(DATED, noise=parts + noise.White(0))).covariance({})
    rates = 2 * np.pi / 4 * (2 + np.array([-1, 1]) * np.sqrt(3))  # of the overdamped oscillator
    overdamped = rates[1] * np.exp(-rates[0] * LAG) - rates[0] * np.exp(-rates[1] * LAG)
    expected = np.diag(ERRORS**2) + 1.5**2 * overdamped / np.ptp(rates)
    expected += 4 * np.exp(-3 * np.sin(np.pi * LAG / 11) ** 2)
    expected += np.exp(-2 * np.sin(np.pi * LAG / 7) ** 2 - (LAG / 30) ** 2 / 2)
    assert isinstance(found, Stationary)
    np.testing.assert_allclose(found.matrix()[0], expected, atol=1e-7)


def test_julian_dates_do_not_stop_the_default_sampler():
    """PyMC's own density is far off here, as it loses the lags within a night."""
    data = sd.RVData(2_458_000 + np.sort(TIME // 10 + TIME % 10 / 100), RV, ERRORS / 10)
    options = {"test": "max", "tail": "count", "draws": 4, "replicates": 1, "progressbar": False}
    model = written(exponential, data)
    idata = sd.significance(data, model, modes="posterior", random_seed=0, **options)
    assert "NUTS" not in idata.posterior.attrs["sampler"]
