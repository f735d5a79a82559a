"""The default sampler, against quadrature and closed forms."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from scipy.special import softmax

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, coloured_data, exponential
from threesd_bayes import noise, nuisance
from threesd_bayes.compat import groups_of
from threesd_bayes.core.mcmc import metropolis
from threesd_bayes.core.mcmc.mixture import Mixture

DATA = coloured_data(count=30)
OPTIONS = {"frequency": GRID[::5], "modes": "posterior", "draws": 8, "replicates": 2, **QUIET}
OPTIONS |= {"tail": "count"}


def assert_mean(chains, expected):
    dataset = xr.Dataset({"x": (("chain", "draw"), np.asarray(chains, dtype=float))})
    assert abs(np.mean(chains) - expected) < 4 * float(az.mcse(dataset)["x"])


def test_chains_weigh_two_modes_though_they_start_in_one():
    def density(x):
        near, far = stats.norm.logpdf(x).sum(axis=1), stats.norm.logpdf(x, 5, 0.5).sum(axis=1)
        return np.logaddexp(np.log(0.7) + near, np.log(0.3) + far)

    rng, centre = np.random.default_rng(0), np.zeros(2)
    guess, broad = (Mixture.around(centre, np.full(2, width)) for width in (1.0, 5.0))
    proposal = metropolis.Proposal(density, guess, broad)
    proposal.learn(lambda found: False, 4, rng)
    x = metropolis.chains(proposal, (4, 2000), 2, rng).points[..., 0]
    assert_mean(x, 1.5)
    assert_mean(x**2, 0.7 + 0.3 * 25.25)
    assert_mean(x < -1, 0.7 * stats.norm.cdf(-1))


def coloured():
    parts = noise.White(0) + noise.Exponential(pm.HalfNormal.dist(3), 8.0, name="red")
    model = sd.null_model(DATA, nuisance.Offset(pm.Normal.dist(1, 20)), parts)
    with model:
        pm.Deterministic("twice", 2 * model["offset"])

    def likelihood(offset, sigma):
        law = stats.multivariate_normal(cov=exponential(DATA.time, sigma) + 0.49 * np.eye(30))
        return law.logpdf(DATA.rv - offset[:, None])

    return model, likelihood


def student():
    with pm.Model() as model:
        offset = pm.Normal("offset", 1, 20)
        pm.Deterministic("twice", 2 * offset)
        pm.StudentT("rv", nu=4, mu=offset, sigma=pm.HalfNormal("red_sigma", 3), observed=DATA.rv)
    return model, lambda offset, sigma: stats.t.logpdf(DATA.rv, 4, offset[:, None], sigma).sum(1)


@pytest.mark.parametrize("case", [coloured, student])
def test_the_posterior_is_that_of_quadrature(case, monkeypatch):
    monkeypatch.delattr(pm, "sample")
    model, likelihood = case()
    result = sd.significance(DATA, model, **OPTIONS)
    chains, recorded = (groups_of(result)[f"full_{n}"] for n in ("posterior", "sample_stats"))
    assert chains["offset"].shape == recorded["diverging"].shape == (4, 500)
    np.testing.assert_allclose(chains["twice"], 2 * chains["offset"])

    def log_posterior(offset, sigma):
        return likelihood(offset, sigma) + stats.norm.logpdf(offset, 1, 20) - sigma**2 / 18

    offset, sigma = np.linspace(-9, 9, 200), np.linspace(0.2, 8, 200)
    mass = softmax([log_posterior(offset, each) for each in sigma])
    for name, grid, axis in (("offset", offset, 0), ("red_sigma", sigma, 1)):
        for power in (1, 2):
            assert_mean(chains[name] ** power, mass.sum(axis) @ grid**power)

    some = zip(chains["offset"].values[0, :20], chains["red_sigma"].values[0, :20], strict=True)
    expected = [log_posterior(np.array([x]), s).item() + np.log(s) for x, s in some]
    assert np.ptp(recorded["lp"].values[0, :20] - expected) < 1e-6
    again = sd.significance(DATA, model, idata=result, **OPTIONS)
    assert sd.summary(again).equals(sd.summary(result))


def test_chains_that_do_not_mix_are_left_to_nuts(monkeypatch):
    def sample(**settings):
        raise InterruptedError(settings["nuts_sampler"])

    monkeypatch.setattr(metropolis.Proposal, "adapt", lambda *_: None)
    monkeypatch.setattr(Mixture, "around", lambda centre, spread: FAR)
    monkeypatch.setattr(pm, "sample", sample)
    with pytest.raises(InterruptedError, match="pymc"):
        sd.significance(DATA, coloured()[0], **OPTIONS)


FAR = Mixture.around(np.array([6.0]), np.array([0.1]))
