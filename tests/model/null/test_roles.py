"""Equivalent models give one answer. The reference is the null with its weights integrated out."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, epochs, sinusoid, white_data
from threesd_bayes import noise, nuisance
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.null.parameterization import Parameterization
from threesd_bayes.model.null.simulator import Simulator
from threesd_bayes.words import models as words

pytestmark = pytest.mark.filterwarnings("ignore:The null model cannot")


class RandomNull:
    """Weights N(centre, tau^2 shape) on a random basis, an offset, and white noise."""

    def __init__(self, seed, amplitude):
        rng = np.random.default_rng(seed)
        time = epochs(rng, size := int(rng.integers(40, 70)), 120, 0.0)
        self.count = count = int(rng.integers(3, 36))
        knots, width = rng.uniform(0, 120, count), rng.uniform(2, 10)
        self.basis = np.exp(-(((time[:, None] - knots) / width) ** 2) / 2)
        self.centre, self.root = rng.normal(0, 1, count), np.diag(rng.uniform(0.5, 1.5, count))
        self.free = rng.uniform() < 0.7
        rv = self.basis @ (self.centre + self.root @ rng.standard_normal(count)) + 3
        self.data = sd.RVData(time, rv + rng.normal(0, 1.4, size) + sinusoid(time, amplitude), 1.0)

    def model(self, form, names=("offset", "jitter", "tau", "weights")):
        basis, centre, root, rv = self.basis, self.centre, self.root, self.data.rv
        with pm.Model() as model:
            offset, white = pm.Normal(names[0], 0, 30), 1 + pm.HalfNormal(names[1], 2) ** 2
            tau = pm.HalfNormal(names[2], 1.5) if self.free else 1.0
            if form == "marginal":
                matrix = tau**2 * (basis @ root @ root @ basis.T) + white * np.eye(len(rv))
                pm.MvNormal("rv", offset + basis @ centre, matrix, observed=rv)
                return model
            if form == "centred":
                weights = pm.Normal(names[3], centre, tau * np.diag(root))
            elif form == "non-centred":
                weights = centre + tau * (root @ pm.Normal(names[3], shape=self.count))
            else:
                weights = pm.MvNormal(names[3], centre, chol=tau * root)
            pm.Normal("rv", offset + basis @ weights, pt.sqrt(white), observed=rv)
        return model

    def models(self):
        yield from map(self.model, ("marginal", "centred", "non-centred", "multivariate"))
        yield self.model("non-centred", ("z_rotated_", "period", "a", "f_hsgp_coeffs"))
        yield self.model("centred").copy()


@pytest.mark.parametrize("seed", range(4))
def test_every_form_of_a_random_null_gives_one_statistic(seed):
    null = RandomNull(seed, amplitude=3.0)
    first, *others = (sd.detect(null.data, model, frequency=GRID) for model in null.models())
    for other in others:
        assert other.statistic == pytest.approx(first.statistic, rel=0.05)
        assert other.peak_frequency == first.peak_frequency


def test_every_form_of_a_random_null_gives_one_p_value():
    null, options = RandomNull(4, amplitude=0.9), {"draws": 60, "replicates": 5, "tail": "count"}
    first, *others = (
        sd.summary(sd.significance(null.data, m, frequency=GRID, **options, **QUIET))
        for m in map(null.model, ("marginal", "centred", "non-centred"))
    )
    assert first.p_value.between(0.02, 0.98).all()
    for other in others:
        assert (abs(other.p_value - first.p_value) < 4 * np.hypot(other.mcse, first.mcse)).all()


DATA = white_data(count=40, amplitude=3)
TIME = DATA.time - DATA.time[0]
BASIS = np.exp(-(((TIME[:, None] - np.linspace(0, 120, 8)) / 9) ** 2) / 2)
STEPS = np.arange(8)
WALK = 1 + np.minimum.outer(STEPS, STEPS)


def with_weights(weights, likelihood=pm.Normal, **shape):
    with pm.Model() as model:
        term = BASIS @ weights(pm.HalfNormal("tau", 2))
        mean, sigma = pm.Normal("offset", 0, 100) + term, pm.HalfNormal("sigma", 3)
        likelihood("rv", mu=mean, sigma=sigma, observed=DATA.rv, **shape)
    return model


def penalized(tau):
    weights = pm.Flat("w", shape=8)
    steps = pt.concatenate([weights[:1], weights[1:] - weights[:-1]])
    pm.Potential("penalty", pm.logp(pm.Normal.dist(0, tau), steps).sum())
    return weights


def heavy_walk(tau):
    first, step = (pm.Laplace.dist(0, tau) for _ in range(2))
    return pm.RandomWalk("w", init_dist=first, innovation_dist=step, steps=7)


# Each gives weights of mean 0, with this covariance at tau = 2.
WEIGHTS = {
    "scalars": (lambda s: pt.stack([pm.Normal(f"w{k}", 0, s) for k in STEPS]), 4 * np.eye(8)),
    "hierarchy": (
        lambda s: pm.Normal("w", pm.Normal("c", 0, 0.3), s, shape=8),
        4 * np.eye(8) + 0.09,
    ),
    "zero sum": (lambda s: pm.ZeroSumNormal("w", s, shape=8), 4 * np.eye(8) - 0.5),
    "walk": (
        lambda s: pm.GaussianRandomWalk("w", 0, s, init_dist=pm.Normal.dist(0, s), shape=8),
        4 * WALK,
    ),
    "autoregression": (
        lambda s: pm.AR("w", [0.8], 0.6 * s, init_dist=pm.Normal.dist(0, s), shape=8),
        4 * 0.8 ** np.abs(np.subtract.outer(STEPS, STEPS)),
    ),
    "penalty": (penalized, 4 * WALK),
    "heavy walk": (heavy_walk, 8 * WALK),
    "laplace": (lambda s: pm.Laplace("w", 0, s, shape=8), 8 * np.eye(8)),
    "uniform": (lambda s: pm.Uniform("w", -s, s, shape=8), 4 / 3 * np.eye(8)),
}


@pytest.mark.parametrize("name", WEIGHTS)
def test_a_linear_term_brings_its_covariance(name):
    weights, expected = WEIGHTS[name]
    null = Null(DATA, with_weights(weights))
    assert {v.name for v in null.noise} == {"tau", "sigma"}
    assert not null.nonlinear and not null.notices
    assert null.gaussian == (name not in ("heavy walk", "laplace", "uniform"))
    found = null.covariance({"tau": np.array([2.0]), "sigma": np.array([1.0])}).matrix()[0]
    # The midpoint rule on 64 quantiles is short of a uniform's variance by 1 / 64^2.
    np.testing.assert_allclose(found, BASIS @ expected @ BASIS.T + np.eye(40), rtol=3e-4, atol=1e-6)


def test_weights_that_are_not_gaussian_are_simulated_as_they_are():
    null = Null(DATA, with_weights(WEIGHTS["laplace"][0]))
    draw = {"tau": np.array([2.0]), "sigma": np.array([1e-6]), "offset": np.zeros(1)}
    series = Simulator(null)(draw, 400, np.random.default_rng(0)).series
    weights = np.linalg.lstsq(BASIS, series.T)[0].ravel()
    assert stats.kstest(weights, stats.laplace(0, 2).cdf).pvalue > 1e-4
    assert stats.kstest(weights, stats.norm(0, 8**0.5).cdf).pvalue < 1e-4


def test_moved_terms_are_reported_at_their_conditional_mean():
    model = with_weights(lambda s: pm.Normal("w", 1, s, shape=8))
    found = sd.detect(DATA, model, frequency=GRID)
    values, columns = found.parameters, np.c_[BASIS, np.ones(40)] / found.parameters["sigma"]
    prior = np.diag([*[values["tau"] ** -2] * 8, 0])
    covariance = np.linalg.inv(columns.T @ columns + prior)
    mean = covariance @ (columns.T @ DATA.rv / values["sigma"] + np.diag(prior))
    np.testing.assert_allclose(values["w"], mean[:8], rtol=1e-6)
    np.testing.assert_allclose(found.standard_errors["w"], np.diag(covariance)[:8] ** 0.5, 1e-6)


@pytest.mark.parametrize("width", [0.03, 0.3, 1, 3, 10, 100])
def test_projection_takes_over_where_it_is_the_exact_answer(width):
    """A sinusoid beside the planet's takes most of its power, unless the prior holds it back."""
    waves = np.c_[np.cos(2 * np.pi * TIME / 5.35), np.sin(2 * np.pi * TIME / 5.35)]
    with pm.Model() as model:
        mean = pm.Flat("offset") + waves @ pm.Normal("w", 0, width, shape=2)
        pm.Normal("rv", mean, 1.5, observed=DATA.rv)
    with pm.Model() as marginal:
        matrix = width**2 * waves @ waves.T + 2.25 * np.eye(40)
        pm.MvNormal("rv", pm.Flat("offset") * np.ones(40), matrix, observed=DATA.rv)
    ours, exact = (sd.detect(DATA, m, frequency=GRID).statistic for m in (model, marginal))
    assert ours == pytest.approx(exact, rel=0.05)
    assert bool(Null(DATA, model).latent) == (width < 10)


def test_the_defaults_of_parts_and_usual_priors_are_projected():
    data = sd.RVData(DATA.time, DATA.rv, indicators={"s": np.cos(TIME)})
    mean = nuisance.Polynomial(3) + nuisance.Indicator("s") + nuisance.Harmonics(300.0)
    assert Parameterization(Null(data, sd.null_model(data, mean))).is_pivotal
    with pm.Model() as model:
        mean = pm.Normal("offset", 0, 20) + pm.Uniform("slope", -1, 1) * TIME
        pm.Normal("rv", mean, pm.HalfCauchy("sigma", 100), observed=data.rv)
    assert Parameterization(Null(data, model)).is_pivotal


@pytest.mark.parametrize("built", [True, False])
def test_a_nuisance_in_the_covariance_is_still_subtracted(built):
    data = sd.RVData(DATA.time, DATA.rv - 12 + 0.05 * (TIME - TIME.mean()), DATA.rv_err)
    x = np.interp(TIME, TIME[[0, -1]], [-1, 1])
    if built:
        model = sd.null_model(data, nuisance.Polynomial(1, pm.Normal.dist(0, 2)), noise.White(2))
    else:
        with pm.Model() as model:
            mean = pm.Flat("offset") + pm.Normal("trend_1", 0, 2) * x
            pm.Normal("rv", mean, np.hypot(data.rv_err, 2), observed=data.rv)
    assert [variable.name for variable in Null(data, model).latent] == ["trend_1"]
    assert not Null(data, model, trained=True).latent
    found = sd.detect(data, model, frequency=GRID, periodogram="lomb-scargle")
    fitted = found.parameters["offset"] + found.parameters["trend_1"] * x
    np.testing.assert_allclose(found.residuals, data.rv - fitted, atol=1e-8)


def test_empirical_mode_learns_the_tails_beside_a_latent_term():
    rng, found = np.random.default_rng(0), []
    time = np.sort(rng.uniform(0, 100, 300))
    for rv in (rng.standard_t(2.5, 300), rng.standard_normal(300)):
        with pm.Model() as model:
            mean = pm.Normal("w", 0, pm.HalfNormal("tau"), shape=5)[(time // 20).astype(int)]
            nu, sigma = pm.Gamma("nu", 2, 0.1), pm.HalfNormal("sigma", 3)
            pm.StudentT("v", nu, mu=mean, sigma=sigma, observed=rv)
        options = {"frequency": GRID, "modes": "empirical", "draws": 9, "replicates": 1, **QUIET}
        found.append(sd.significance(sd.RVData(time, rv), model, **options).empirical_prior.nu)
    assert found[0].median() < 5 < 10 < found[1].median()


def sparse(tau):
    weights = pm.Normal("w", 0, 10, shape=8)
    pm.Potential("lasso", -pt.abs(weights).sum() / tau)
    return weights


def informed(tau):
    weights = pm.Normal("w", 0, tau, shape=8)
    pm.Normal("rhk", weights, 1, observed=np.ones(8))
    return weights


def skewed(tau):
    return pm.SkewNormal("w", sigma=tau, alpha=2, shape=8)


@pytest.mark.parametrize(
    ("weights", "trained", "notice"),
    [
        (sparse, False, words.PotentialIgnored("w", "lasso")),
        (informed, False, words.SeriesNotUsed("w", "rhk")),
        (skewed, False, words.ScaleNotFitted("w", ("tau",))),
        (lambda _: pm.Normal("w", shape=8), True, words.FittedFreely("w")),
        (lambda _: pt.tanh(pm.Normal("w", shape=24))[::3], False, words.HeldAtCentre("w", 24)),
    ],
)
def test_what_the_fit_cannot_use_is_said_by_name(weights, trained, notice):
    assert Null(DATA, with_weights(weights), trained=trained).notices == [notice]
    assert "'w'" in str(notice)


def test_a_second_series_is_fitted_though_it_shares_a_vector_of_offsets():
    seen, models = np.random.default_rng(0).normal(50, 30, 40), []

    def fit(offsets):
        with pm.Model() as model:
            (first, second), scale = offsets(), pm.HalfNormal("scale", 50)
            pm.Normal("rhk", second, scale, observed=seen)
            pm.Normal("rv", first, pt.sqrt(1 + (0.3 * scale) ** 2), observed=DATA.rv)
        models.append(model)
        return sd.detect(DATA, model, frequency=GRID)

    apart = fit(lambda: [pm.Normal(name, 0, 200) for name in "ab"])
    for offsets in (lambda: pm.Normal("g", 0, 200, shape=2), lambda: pm.Flat("g", shape=2)):
        together = fit(offsets)
        assert together.statistic == pytest.approx(apart.statistic, rel=0.05)
        assert together.parameters["g"] == pytest.approx([apart.parameters[x] for x in "ab"], abs=1)
        assert Null(DATA, models[-1]).nonlinear == []  # so it is refitted beside a planet
