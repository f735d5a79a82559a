"""The test of a given posterior, on densities that can be drawn from exactly."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import threesd_bayes as sd
from tests.scenarios import QUIET, white_data
from threesd_bayes.compat import inference_data
from threesd_bayes.montecarlo.sources.balance import imbalance


def normal(points):
    return -0.5 * (points**2).sum(axis=1)


def funnel(points):
    log_scale = points[:, :1]
    own = stats.norm.logpdf(points[:, 1:], scale=np.exp(log_scale)).sum(axis=1)
    return own - 0.5 * (log_scale[:, 0] / 1.5) ** 2


def funnel_draws(z):
    return np.concatenate([1.5 * z[..., :1], np.exp(1.5 * z[..., :1]) * z[..., 1:]], axis=-1)


def bounded(points):
    return np.where((points > 0).all(axis=1), normal(points), -np.inf)


def heavy(points):
    return stats.cauchy.logpdf(points).sum(axis=1)


def judged(density, chains, angles=False):
    size = chains.shape[2]
    return imbalance(density, chains, np.arange(size), np.full(size, angles))


EXACT = {
    "normal": (normal, lambda z: z),
    "funnel": (funnel, funnel_draws),
    "bounded": (bounded, np.abs),
    "heavy": (heavy, lambda z: stats.cauchy.ppf(stats.norm.cdf(z))),
}


@pytest.mark.parametrize("length", [5, 100])
@pytest.mark.parametrize("name", EXACT)
def test_draws_of_the_density_pass_however_short_or_correlated(name, length, rng):
    density, draws = EXACT[name]
    for memory in (0, 0.9):
        z = rng.standard_normal((4, length, 5))
        for step in range(1, length):
            z[:, step] = memory * z[:, step - 1] + np.sqrt(1 - memory**2) * z[:, step]
        assert not judged(density, draws(z)).is_clear


def test_an_angle_is_taken_over_one_turn(rng):
    angles = rng.vonmises(3.0, 0.7, (4, 100, 1)) % (2 * np.pi)
    assert not judged(lambda x: 0.7 * np.cos(x[:, 0] - 3), angles, angles=True).is_clear


def test_the_imbalance_of_a_shifted_normal_is_that_of_quadrature(rng):
    found = judged(normal, rng.normal(1, 1, (4, 100, 1)))
    x = stats.norm.ppf((np.arange(2000) + 0.5) / 2000, 1)
    expected = np.mean(np.exp(np.minimum(x - 0.5, 0)) - np.exp(np.minimum(-x - 0.5, 0)))
    assert found.size == pytest.approx(expected, abs=4 * found.error)


@pytest.mark.parametrize(("shift", "scale"), [(1, 1), (0, 3), (0, 40), (0, 0.3)])
def test_one_coordinate_that_is_off_is_found(shift, scale, rng):
    chains = rng.standard_normal((4, 100, 8))
    chains[..., 3] = shift + scale * chains[..., 3]
    found = judged(normal, chains)
    assert found.is_clear and found.column in (3, None)


def test_draws_of_the_prior_are_refused(rng):
    data = white_data()
    with pm.Model() as model:
        offset, jitter = pm.Normal("offset", 0, 20.0), pm.HalfNormal("jitter", 5.0)
        pm.Normal("rv", offset, pm.math.sqrt(1 + jitter**2), observed=data.rv)
    z, dims = rng.standard_normal((2, 4, 100)), ("chain", "draw")
    prior = xr.Dataset({"offset": (dims, 20 * z[0]), "jitter": (dims, 5 * abs(z[1]))})
    for posterior, reason in ((prior, "standard errors from"), (0 * prior + 2, "the same point")):
        idata = inference_data({"posterior": posterior}, {})
        with pytest.raises(ValueError, match=reason):
            sd.significance(data, model, modes="posterior", idata=idata, **QUIET)
