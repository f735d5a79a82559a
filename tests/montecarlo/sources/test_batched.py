"""The default sampler, against quadrature and closed forms."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from pymc.distributions import transforms
from scipy import stats
from scipy.special import softmax

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, coloured_data, exponential
from threesd_bayes import noise, nuisance
from threesd_bayes.compat import groups_of, inference_data
from threesd_bayes.core.mcmc import sampler
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.model.graph import operators
from threesd_bayes.model.posterior.marginal import Marginal
from threesd_bayes.montecarlo.sources import sampling
from threesd_bayes.montecarlo.sources.chains import chain_notices
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.words import samplers as words

DATA = coloured_data(count=30)
OPTIONS = {"frequency": GRID[::5], "modes": "posterior", "draws": 8, "replicates": 2, **QUIET}
OPTIONS |= {"tail": "count"}


def assert_mean(chains, expected):
    dataset = xr.Dataset({"x": (("chain", "draw"), np.asarray(chains, dtype=float))})
    assert abs(np.mean(chains) - expected) < 4 * float(az.mcse(dataset)["x"])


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
    chains, recorded = (groups_of(result)[n] for n in ("posterior", "sample_stats"))
    assert chains["offset"].shape == recorded["diverging"].shape == (4, 500)
    for group in (result.posterior, result.sample_stats):
        assert group.attrs["sampler"] == "population Metropolis"
        assert "default" in group.attrs["sampler_reason"]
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


def posterior_of(model, data=DATA, **options):
    generating = GeneratingModel(Detector(data, model))
    return sampling.sample_posterior(generating, 8, options, Seeds(0), False)


def nightly_sinusoid():
    """A period whose prior holds its daily aliases, with their weights by quadrature."""
    rng = np.random.default_rng(1)
    time = np.sort(rng.choice(300, 40, replace=False) + rng.normal(0, 0.02, 40))
    data = sd.RVData(time, 2.5 * np.sin(2 * np.pi * time / 3.3) + rng.normal(0, 1.3, 40), 1.3)
    with pm.Model() as model:
        phase, ab = 2 * np.pi * time * pm.Uniform("f", 0.1, 1.5), pm.Normal("ab", 0, 5, shape=2)
        pm.Normal("rv", ab[0] * pt.cos(phase) + ab[1] * pt.sin(phase), 1.3, observed=data.rv)
    frequency = np.arange(0.1, 1.5, 5e-5)
    phase = 2 * np.pi * np.outer(frequency, time)
    columns = 5 / 1.3 * np.stack([np.cos(phase), np.sin(phase)], axis=1)
    values, vectors = np.linalg.eigh(np.eye(2) + columns @ columns.swapaxes(1, 2))
    along = np.einsum("fij,fi->fj", vectors, columns @ data.rv / 1.3)
    return data, model, frequency, softmax((along**2 / values - np.log(values)).sum(axis=1) / 2)


def test_aliases_get_their_weights():
    data, model, frequency, mass = nightly_sinusoid()
    groups = posterior_of(model, data)
    assert not chain_notices(groups, {"f", "ab"})
    for edge in (0.5, 1.0):
        assert 0.05 < mass[frequency < edge].sum() < 0.95
        assert_mean(groups["posterior"]["f"] < edge, mass[frequency < edge].sum())


@pytest.fixture
def chains_that_stay(monkeypatch):
    """In place of NUTS, which takes long to compile: chains that stay where they were started."""

    def sample(initvals, draws, **settings):
        unset = {v.name: 0.0 for v in pm.modelcontext(settings.get("model")).free_RVs}
        initvals = [unset | x for x in initvals]
        starts = {name: np.array([[x[name]] * draws for x in initvals]) for name in initvals[0]}
        posterior = xr.Dataset(
            {n: (("chain", "draw", n + "_")[: x.ndim], x) for n, x in starts.items()}
        )
        return inference_data({"posterior": posterior, "sample_stats": xr.Dataset()}, {})

    monkeypatch.setattr(pm, "sample", sample)


def test_nuts_starts_in_several_modes_and_says_that_it_cannot_weigh_them(chains_that_stay):
    data, model, *_ = nightly_sinusoid()
    groups = posterior_of(model, data, tune=10)
    assert np.ptp(groups["posterior"]["f"].values) > 0.3
    assert words.ModesNotWeighed("f") in chain_notices(groups, {"f"})
    assert groups["sample_stats"].attrs == {"sampler": "NUTS", "sampler_reason": words.ASKED}


def test_chains_that_do_not_mix_are_left_to_nuts_with_the_reason(chains_that_stay, monkeypatch):
    monkeypatch.setattr(sampler, "_BULK_SHARE", 2)
    monkeypatch.setattr(sampler, "_MOST_ROUNDS", 1)
    attrs = posterior_of(coloured()[0])["posterior"].attrs
    assert attrs == {"sampler": "NUTS", "sampler_reason": words.not_mixed("red_sigma")}


@pytest.mark.parametrize("integrated", [True, False])
def test_the_neck_of_a_funnel(integrated, monkeypatch):
    season = np.arange(30) // 10
    data = sd.RVData(DATA.time, np.random.default_rng(2).normal(0.3 * season), 1.0)
    with pm.Model() as model:
        offsets = pm.Normal("u", pm.Normal("o", 0, 20), pm.LogNormal("tau", -1, 2), shape=3)
        pm.Normal("rv", offsets[season], 1.0, observed=data.rv)
    if not integrated:
        monkeypatch.setattr(sampling, "marginal_of", lambda detector: None)
    chains = posterior_of(model, data)["posterior"]
    assert (chains.attrs["sampler_reason"] == words.MARGINAL) == integrated

    logs = np.linspace(-11, 5, 300)
    shared = [400 + np.exp(2 * x) * np.equal.outer(season, season) for x in logs]
    likelihood = [stats.multivariate_normal.logpdf(data.rv, None, np.eye(30) + x) for x in shared]
    mass = softmax(likelihood + stats.norm.logpdf(logs, -1, 2))
    assert_mean(np.log(chains["tau"]), mass @ logs)
    assert_mean(np.log(chains["tau"]) < logs[130:132].mean(), mass[:131].sum())
    first = [x[0] @ np.linalg.solve(np.eye(30) + x, data.rv) for x in shared]
    assert_mean(chains["u"][..., 0], mass @ first)


def test_a_transform_on_a_linear_term_is_obeyed():
    x = np.random.default_rng(0).normal(size=30)
    data = sd.RVData(DATA.time, np.random.default_rng(1).normal(-0.2 * x), 1.0)
    with pm.Model() as model:
        slope = pm.Normal("slope", 0, 30, transform=transforms.Interval(0, None), initval=1.0)
        pm.Normal("rv", slope * x, 1.0, observed=data.rv)
    error = (x @ x + 30.0**-2) ** -0.5
    mean = x @ data.rv * error**2
    expected = stats.truncnorm.mean(-mean / error, np.inf, mean, error)
    assert_mean(posterior_of(model, data)["posterior"]["slope"], expected)


@pytest.mark.parametrize("prior", [(1, 2), (-1, 2)])
def test_a_scale_stays_positive(prior):
    data = sd.RVData(DATA.time, np.random.default_rng(0).normal(size=30), 1.0)
    with pm.Model() as model:
        pm.Normal("rv", 0, pm.Normal("scale", *prior), observed=data.rv)
    grid = np.linspace(0.3, 3, 400)
    mass = softmax(
        stats.norm.logpdf(data.rv[:, None], 0, grid).sum(0) + stats.norm.logpdf(grid, *prior)
    )
    chains = posterior_of(model, data)["posterior"]
    assert chains.attrs["sampler_reason"] == words.MARGINAL_DISAGREES
    assert_mean(chains["scale"], mass @ grid)


def test_variables_whose_transform_drops_a_dimension():
    group = np.arange(30) // 10
    with pm.Model() as shares:
        parts = [pm.Normal.dist(0, 1), pm.Normal.dist(0, 4)]
        pm.Mixture("rv", pm.Dirichlet("w", [3.0, 1.0]), parts, observed=DATA.rv)
    grid = np.linspace(0, 1, 500)[1:-1, None]
    each = grid * stats.norm.pdf(DATA.rv) + (1 - grid) * stats.norm.pdf(DATA.rv, 0, 4)
    mass = softmax(np.log(each).sum(axis=1) + 2 * np.log(grid[:, 0]))
    assert_mean(posterior_of(shares)["posterior"]["w"][..., 0], mass @ grid[:, 0])

    with pm.Model() as seasons:
        pm.Normal("rv", pm.ZeroSumNormal("u", 1.0, shape=3)[group], 2.0, observed=DATA.rv)
    means = np.bincount(group, DATA.rv) / 10
    assert_mean(posterior_of(seasons)["posterior"]["u"][..., 0], (means[0] - means.mean()) / 1.4)


def test_the_guard_sees_a_wrong_closed_form_and_a_wrong_batch(chains_that_stay, monkeypatch):
    right = Marginal.log_likelihood
    monkeypatch.setattr(Marginal, "log_likelihood", lambda s, x, y: right(s, x, y) + 0.1 * x[:, :1])
    attrs = posterior_of(coloured()[0])["posterior"].attrs
    assert attrs["sampler_reason"] == words.MARGINAL_DISAGREES

    with (model := student()[0]):
        pm.Potential("pull", pt.sin(model["offset"]))
    monkeypatch.setattr(operators, "_cosine_or_sine", lambda function, which, x: np.cos(x))
    attrs = posterior_of(model)["posterior"].attrs
    assert attrs == {"sampler": "NUTS", "sampler_reason": words.BATCHES_DISAGREE}


@pytest.mark.parametrize(
    ("fault", "changed"), [(None, None), ("diverging", "target_accept"), ("drifting", "draws")]
)
def test_default_chains_that_would_be_warned_of_are_sampled_again(fault, changed, monkeypatch, rng):
    calls = []

    def sample(**settings):
        calls.append(settings)
        shape, faulty = (4, settings["draws"]), fault if len(calls) == 1 else None
        offset = rng.standard_normal(shape)
        offset = offset.cumsum(axis=1) if faulty == "drifting" else offset
        dims, diverging = ("chain", "draw"), np.full(shape, faulty == "diverging")
        groups = {"posterior": {"offset": (dims, offset)}}
        groups["sample_stats"] = {"diverging": (dims, diverging)}
        return inference_data({name: xr.Dataset(x) for name, x in groups.items()}, {})

    monkeypatch.setattr(pm, "sample", sample)
    monkeypatch.setattr(sampling, "sample_in_batches", lambda *_: (None, words.NO_START))
    data = sd.RVData(np.arange(12.0), rng.normal(size=12), 1.0)
    with pm.Model() as model:
        pm.Normal("rv", pm.Normal("offset", 0, 50), 1, observed=data.rv)
    assert not chain_notices(posterior_of(model, data), {"offset"})
    assert len(calls) == (2 if fault else 1)
    assert not fault or calls[1][changed] > calls[0][changed]
    calls.clear()
    posterior_of(model, data, tune=10)  # the user's own options are obeyed as they are
    assert len(calls) == 1
