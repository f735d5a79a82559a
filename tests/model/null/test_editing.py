"""A signal is added to the mean of any model, and the user's own model stays as it was."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import threesd_bayes as sd
from tests.orbits import with_signal
from threesd_bayes import noise, nuisance
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.null.simulator import Simulator
from threesd_bayes.model.posterior.density import joint_coordinates

RNG = np.random.default_rng(0)
TIME = np.sort(RNG.uniform(0, 100, 30))
NOISE = RNG.normal(0, 1, 30)
PERIOD, AMPLITUDES = 7.0, np.array([30.0, 40.0])
TURNED = 2 * np.pi * (TIME - (TIME[0] + TIME[-1]) / 2) / PERIOD
SIGNAL = AMPLITUDES @ [np.cos(TURNED), -np.sin(TURNED)]
QUIET, LOUD = (sd.RVData(TIME, rv, 0.5) for rv in (NOISE, NOISE + SIGNAL))


def by_hand(likelihood, prefix=""):
    def build(data):
        with pm.Model(prefix) as model:
            likelihood(pm.Normal("offset", 0, 2), pm.HalfNormal("s", 2, initval=1), data.rv)
        return model

    return build


def built(**parts):
    def build(data):
        fixed = nuisance.Offset(pm.Normal.dist(0, 2))
        mean = fixed + parts["nuisance"] if "nuisance" in parts else fixed
        white = noise.White(pm.HalfNormal.dist(2))
        return sd.null_model(data, mean, white + parts["noise"] if "noise" in parts else white)

    return build


def added_to(data):
    with built()(data) as model:
        pm.Normal("calibration", model["jitter"], 0.3, observed=1.0)
        pm.Potential("penalty", -(model["offset"] ** 2))
    return model


def two_normals(m, s, y):
    pm.Mixture("y", [0.8, 0.2], [pm.Normal.dist(m, s), pm.Normal.dist(m, 3 * s)], observed=y)


def heavy(m, s, size):
    return pm.StudentT.dist(4, mu=m, sigma=s, size=size)


MODELS = {
    "white": built(),
    "celerite": built(noise=noise.Exponential(1.0, 5.0)),
    "dense": built(noise=noise.QuasiPeriodic(20.0, 1.0, 1.0, 30.0)),
    "subtracted": built(nuisance=nuisance.GaussianProcess(noise.Matern32(1.0, 9.0))),
    "added to": added_to,
    "named": by_hand(lambda m, s, y: pm.Normal("y", m, s, observed=y), "star"),
    "zero mean": by_hand(lambda m, s, y: pm.Normal("y", 0, s, observed=y)),
    "student": by_hand(lambda m, s, y: pm.StudentT("y", nu=4, mu=m, sigma=s, observed=y)),
    "cauchy": by_hand(lambda m, s, y: pm.Cauchy("y", m, s, observed=y)),
    "skewed": by_hand(lambda m, s, y: pm.AsymmetricLaplace("y", kappa=2, mu=m, b=s, observed=y)),
    "mixture": by_hand(two_normals),
    "no variance": by_hand(
        lambda m, s, y: pm.Mixture(
            "y", [0.1, 0.9], [pm.Cauchy.dist(m, 9), pm.Normal.dist(m, s)], observed=y
        )
    ),
    "custom": by_hand(lambda m, s, y: pm.CustomDist("y", m, s, dist=heavy, observed=y)),
    "km/s": by_hand(lambda m, s, y: pm.Laplace("y", m / 1e3, s / 1e3, observed=(y - 3) / 1e3)),
    "normal mixture": by_hand(
        lambda m, s, y: pm.NormalMixture("y", [0.8, 0.2], m, s * np.array([1, 3]), observed=y)
    ),
    "gp": by_hand(
        lambda m, s, y: pm.gp.Marginal(cov_func=pm.gp.cov.Matern32(1, 5)).marginal_likelihood(
            "y", TIME[:, None], y, s
        )
    ),
}


def log_density(null, values):
    coordinates = joint_coordinates(null.model, null.sample)
    return coordinates.log_density(coordinates.points(values, 3))


@pytest.mark.parametrize("build", MODELS.values(), ids=MODELS)
def test_the_copy_explains_data_plus_signal_as_the_model_explains_the_data(build):
    model = build(LOUD)
    text = model.str_repr()
    larger, name = with_signal(LOUD, model, PERIOD, 20.0, keplerian=False)
    assert model.str_repr() == text

    quiet, loud = Null(QUIET, build(QUIET)), Null(LOUD, larger)
    values = {n: x[:3] for n, x in quiet.sample.items()}
    orbit = {
        f"{name}_period": np.full(3, PERIOD),
        f"{name}_amplitudes": np.tile(AMPLITUDES, (3, 1)),
    }
    # The two posteriors differ by the prior of the orbit, which is the same at the three points.
    gap = log_density(loud, values | orbit) - log_density(quiet, values)
    assert np.ptp(gap) < 1e-7
    assert -20 < gap[0] < 0

    draw = {n: x[:1] for n, x in (values | orbit).items()}
    series = Simulator(loud)(draw, 9, np.random.default_rng(1)).series
    assert np.corrcoef(np.median(series, axis=0), SIGNAL)[0, 1] > 0.95


def test_the_density_of_a_mixture_follows_the_series_in_each_point():
    null, series = Null(QUIET, MODELS["normal mixture"](QUIET)), np.array([NOISE, 2 * NOISE])
    values = {"offset": np.full(2, 0.3), "s": np.full(2, 1.2), "y": series}
    density = null.joint.log_density(null.joint.points(values, 2))
    exact = np.log(0.8 * stats.norm.pdf(series, 0.3, 1.2) + 0.2 * stats.norm.pdf(series, 0.3, 3.6))
    np.testing.assert_allclose(np.diff(density), np.diff(exact.sum(axis=1)), rtol=1e-6)


def test_each_signal_has_its_own_name():
    model = MODELS["subtracted"](LOUD)
    once, first = with_signal(LOUD, model, PERIOD, 20.0, keplerian=False)
    twice, second = with_signal(LOUD, once, 3.0, 1.0, keplerian=True)
    assert (first, second) == ("signal1", "signal2")
    assert {"signal1_period", "signal2_eccentricity"} <= set(twice.named_vars)
    assert "signal1_period" not in model.named_vars
    assert Null(LOUD, twice).subtracts_a_process
