"""Models written by hand. PyMC's own forward sampling is the reference for their replicates."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import optimize

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, assert_same_distribution, coloured_data, white_data
from threesd_bayes import noise, nuisance
from threesd_bayes.model.graph.priors import draw
from threesd_bayes.model.null.simulator import Replicates
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

pytestmark = pytest.mark.filterwarnings("ignore:The (null model cannot|prior of|fit of the null)")

DATA = coloured_data(count=40)
T = DATA.time - DATA.time.mean()
ERR = DATA.rv_err
SMALL = {"frequency": GRID, "draws": 4, "replicates": 5, **QUIET}


def white_sigma():
    return pm.math.sqrt(ERR**2 + pm.HalfNormal("jitter", 2) ** 2)


def student_t():
    nu = pm.Gamma("nu", 4, 1)
    pm.StudentT("v", nu, mu=pm.Normal("mean", 0, 5), sigma=white_sigma(), observed=DATA.rv)


def outlier_mixture():
    mean, share = pm.Normal("mean", 0, 5), pm.Beta("share", 2, 10)
    parts = [pm.Normal.dist(mean, white_sigma()), pm.Normal.dist(mean, 10 + 0 * ERR)]
    pm.Mixture("v", pt.stack([1 - share, share]), parts, observed=DATA.rv)


def normal_mixture():
    sigma = pt.stack([pm.HalfNormal("sigma", 2), 8.0])
    pm.NormalMixture("v", [0.9, 0.1], mu=pm.Normal("mean", 0, 5), sigma=sigma, observed=DATA.rv)


def skewed():
    mean, sigma, alpha = pm.Normal("mean", 0, 5), pm.HalfNormal("s", 3), pm.Normal("alpha", 3, 1)
    pm.SkewNormal("v", mu=mean, sigma=sigma, alpha=alpha, observed=DATA.rv)


def censored():
    inner = pm.Normal.dist(pm.Uniform("mean", -3, 3), white_sigma())  # some points stay free
    pm.Censored("v", inner, DATA.rv.min(), DATA.rv.max(), observed=DATA.rv)


def custom():
    def shifted(width, centre, size):
        return pm.Logistic.dist(centre, width, size=size)

    mean = pm.Normal("mean", 0, 5) + pm.Normal("slope", 0, 0.1) * T
    pm.CustomDist("v", pm.HalfNormal("width", 2), mean, dist=shifted, observed=DATA.rv)


def kernel():
    scale = pm.LogNormal("scale", 2, 0.3)
    return pm.HalfNormal("amplitude", 2) ** 2 * pm.gp.cov.Matern32(1, ls=scale)


def marginal_gp():
    mean = pm.gp.mean.Constant(pm.Normal("mean", 0, 5))
    gp = pm.gp.Marginal(mean_func=mean, cov_func=kernel())
    gp.marginal_likelihood("v", X=T[:, None], y=DATA.rv, sigma=pm.HalfNormal("sigma", 1) + 0.3)


def hsgp():
    activity = pm.gp.HSGP(m=[12], c=1.5, cov_func=kernel()).prior("activity", X=T[:, None])
    pm.Normal("v", pm.Normal("mean", 0, 5) + activity, white_sigma(), observed=DATA.rv)


def latent_gp():
    activity = pm.gp.Latent(cov_func=kernel()).prior("activity", X=T[:, None])
    pm.StudentT("v", 4, mu=pm.Normal("mean", 0, 5) + activity, sigma=ERR, observed=DATA.rv)


def hierarchical():
    pm.modelcontext(None).add_coords({"season": ["a", "b"], "night": np.arange(40)})
    season = pm.Data("which", (T > 0).astype(int), dims="night")
    jitter = pm.HalfNormal("jitter", pm.LogNormal("typical", 0.5, 0.3), dims="season")
    offset = pm.Normal("offset", pm.Normal("centre", 0, 3), pm.HalfNormal("tau", 2), dims="season")
    sigma = pm.Deterministic("sigma", pm.math.sqrt(ERR**2 + jitter[season] ** 2), dims="night")
    pm.Normal("v", offset[season], sigma, observed=pm.Data("seen", DATA.rv), dims="night")


def nonlinear_mean():
    decay = pm.Normal("height", 0, 3) * pt.exp(-(T - T[0]) / pm.Uniform("tau", 5, 50))
    pm.Normal("v", decay + pm.Normal("mean", 0, 5), white_sigma(), observed=DATA.rv)


def joint_indicator():
    wave = pt.sin(2 * np.pi * T / pm.Normal("period", 23, 1) + pm.Normal("phase", 0, 0.5))
    seen = np.sin(2 * np.pi * T / 23) + np.random.default_rng(0).normal(0, 0.3, 40)
    pm.Normal("rhk", pm.Normal("gain", 1, 0.3) * wave, pm.HalfNormal("rhk_sigma", 1), observed=seen)
    mean = pm.Normal("mean", 0, 5) + pm.Normal("response", 0, 3) * wave
    pm.Normal("v", mean, white_sigma(), observed=DATA.rv)


def celerite2_marginal():
    pytest.importorskip("jax", reason="celerite2.pymc needs JAX, which is not required")
    from celerite2.pymc import GaussianProcess, terms

    term = terms.RealTerm(a=pm.HalfNormal("sigma", 2) ** 2, c=1 / pm.LogNormal("tau", 2, 0.3))
    gp = GaussianProcess(term, t=T, diag=ERR**2, mean=pm.Normal("mean", 0, 5))
    gp.marginal("v", observed=DATA.rv)


def built(recipe):
    with pm.Model() as model:
        recipe()
    return model


def features(rv):
    rv = np.reshape(rv, (-1, 40))
    centred = rv - rv.mean(axis=1, keepdims=True)
    z = centred / centred.std(axis=1, keepdims=True)
    return rv[:, 0], rv.std(axis=1), (z[:, 1:] * z[:, :-1]).mean(1), (z**3).mean(1), (z**4).mean(1)


@pytest.mark.parametrize(
    ("recipe", "path"),
    [
        (student_t, "general"),
        (outlier_mixture, "general"),
        (normal_mixture, "general"),
        (skewed, "general"),
        (censored, "general"),
        (custom, "general"),
        (marginal_gp, "gaussian"),
        (hsgp, "gaussian"),
        (latent_gp, "general"),
        (hierarchical, "gaussian"),
        (nonlinear_mean, "gaussian"),
        (joint_indicator, "gaussian"),
    ],
)
def test_replicates_are_those_of_pymc(recipe, path):
    model = built(recipe)
    options = {"frequency": GRID, "modes": "prior", "draws": 200, "replicates": 1, **QUIET}
    result = sd.significance(DATA, model, **options)
    assert result.p_value.attrs["simulation_path"].startswith(path)
    near = sd.significance(DATA, model, modes="empirical", **SMALL).empirical_prior_predictive.rv
    assert 0.5 < float(near.std(near["observation"].dims).median()) / DATA.rv.std() < 2
    if "mean" in result.prior:  # each replicate follows its own draw, not a fresh one
        level = result.prior_predictive.rv.median("observation")
        assert np.corrcoef(level.values[0], result.prior["mean"].values[0])[0, 1] > 0.7
    expected = draw([model["v"]], 500, seed=1)["v"]
    for ours, theirs in zip(
        features(result.prior_predictive.rv.values), features(expected), strict=True
    ):
        assert_same_distribution(ours, theirs)


def test_celerite2_marginal_is_the_same_model_as_ours():
    parts = noise.White(0) + noise.Exponential(pm.HalfNormal.dist(2), pm.LogNormal.dist(2, 0.3))
    ours = sd.null_model(DATA, nuisance.Offset(pm.Normal.dist(0, 5)), parts)
    options = {"frequency": GRID, "draws": 300, "replicates": 1, "modes": "prior", **QUIET}
    a, b = (sd.significance(DATA, m, **options) for m in (built(celerite2_marginal), ours))
    assert float(a.observed_data.statistic) == pytest.approx(float(b.observed_data.statistic), 0.03)
    for x, y in zip(*(features(r.prior_predictive.rv.values) for r in (a, b)), strict=True):
        assert_same_distribution(x, y)


def test_hand_written_models_give_the_built_ones_statistic():
    lag = np.abs(T[:, None] - T)
    with pm.Model() as dense:
        covariance = pm.HalfNormal("sigma", 2) ** 2 * pt.exp(-lag / 8) + np.diag(ERR**2)
        pm.MvNormal("v", pm.Normal("mean", 0, 5) * np.ones(40), covariance, observed=DATA.rv)
    ours = sd.null_model(DATA, noise=noise.White(0) + noise.Exponential(pm.HalfNormal.dist(2), 8))
    a, b = (sd.detect(DATA, model) for model in (dense, ours))
    # Each fit stops within a tenth of a standard error of the optimum.
    gap = a.parameters["sigma"] - b.parameters["exponential_sigma"]
    assert abs(gap) < 0.2 * a.standard_errors["sigma"]
    assert a.peak_frequency == b.peak_frequency


def test_the_fit_is_the_optimum_of_an_independent_likelihood():
    data = white_data(count=200)
    with pm.Model() as model:
        sigma = pm.math.sqrt(data.rv_err**2 + pt.exp(2 * pm.Normal("log_jitter", 0, 2)))
        pm.Normal("v", pm.Flat("mean"), sigma, observed=data.rv)

    def loss(x):
        variance = data.rv_err**2 + np.exp(2 * x[1])
        return ((data.rv - x[0]) ** 2 / variance + np.log(variance)).sum() / 2 + x[1] ** 2 / 8

    best, found = optimize.minimize(loss, [10, 0]), sd.detect(data, model, frequency=GRID)
    for i, name in enumerate(("mean", "log_jitter")):
        error = np.sqrt(best.hess_inv[i, i])
        assert found.parameters[name] == pytest.approx(best.x[i], abs=0.15 * error)
        assert found.standard_errors[name] == pytest.approx(error, rel=0.25)


def test_latent_noise_is_drawn_afresh_and_is_not_a_parameter():
    result = sd.significance(DATA, built(hsgp), modes="empirical", **SMALL)
    assert set(result.empirical_prior.data_vars) == {"mean", "jitter", "scale", "amplitude"}
    named = sd.significance(DATA, built(hsgp), modes="empirical", latent_noise=[], **SMALL)
    assert any("hsgp_coeffs" in name for name in named.empirical_prior.data_vars)


def test_empirical_mode_learns_the_weight_of_the_tails():
    rng = np.random.default_rng(0)
    time, found = np.sort(rng.uniform(0, 100, 300)), []
    for rv in (rng.standard_t(2.5, 300), rng.standard_normal(300)):
        with pm.Model() as model:
            nu, sigma = pm.Gamma("nu", 2, 0.1), pm.HalfNormal("sigma", 3)
            pm.StudentT("v", nu, mu=pm.Normal("mean"), sigma=sigma, observed=rv)
        result = sd.significance(sd.RVData(time, rv), model, modes="empirical", **SMALL)
        found.append(float(result.empirical_prior.nu.median()))
    assert found[0] < 5 < 10 < found[1]


def test_named_dimensions_are_kept():
    prior = sd.significance(DATA, built(hierarchical), modes="prior", **SMALL).prior
    assert list(prior.jitter.season.values) == ["a", "b"]
    assert prior.sigma.dims == ("chain", "draw", "night")


def test_a_potential_added_to_a_built_model_counts():
    data = white_data()
    model = sd.null_model(data)
    before = sd.detect(data, model).parameters["jitter"]
    with model:
        pm.Potential("pull", -1e4 * (model["jitter"] - 3.5) ** 2)
    assert abs(before - 3.5) > 0.5
    assert sd.detect(data, model).parameters["jitter"] == pytest.approx(3.5, abs=0.02)
    with pytest.raises(ValueError, match="Potential 'pull'"):
        sd.significance(data, model, **SMALL)


def test_what_cannot_be_simulated_is_refused_by_name():
    with pm.Model() as model:
        pm.CustomDist("v", pm.Normal("m"), logp=lambda x, m: -((x - m) ** 2), observed=DATA.rv)
    with pytest.raises(ValueError, match="'v' has no sampler"):
        sd.significance(DATA, model, modes="posterior", **SMALL)
    with pm.Model() as model:
        pm.Normal("v", pm.Flat("level"), pm.HalfNormal("s"), observed=DATA.rv)
    with pytest.raises(ValueError, match="cannot draw 'level'"):
        sd.significance(DATA, model, **SMALL)
    assert sd.summary(sd.significance(DATA, model, modes="empirical", **SMALL)).p_value.iloc[0] > 0


def test_a_replicate_is_fitted_with_its_own_second_series():
    def build(rv, seen):
        with pm.Model() as model:
            wave = pt.sin(2 * np.pi * T / pm.Uniform("period", 8, 40))
            pm.Normal("rhk", wave, 0.1, observed=seen)
            pm.Normal("v", pm.Normal("response", 0, 3) * wave, 1, observed=rv)
        return model

    periods = np.geomspace(8.2, 39, 60)
    detector = Detector(
        DATA, build(DATA.rv, np.sin(2 * np.pi * T / 31)), DetectorOptions(frequency=GRID)
    )
    others = {"rhk": np.sin(2 * np.pi * T / periods[:, None])}
    fitted = detector.fit(Replicates(np.tile(DATA.rv, (len(periods), 1)), others, None))
    period = detector.parameterization.coordinates.values(fitted.points)["period"]
    assert period == pytest.approx(periods, rel=0.005)


def test_a_known_planet_may_be_an_orbit_of_exoplanet():
    xo = pytest.importorskip("exoplanet")
    pytest.importorskip("exoplanet_core")

    def velocity(**elements):
        amplitude = elements.pop("K")
        return xo.orbits.KeplerianOrbit(**elements).get_radial_velocity(T, K=amplitude)

    true = {"period": 17.0, "t0": 3.0, "ecc": 0.3, "omega": 1.0, "K": 12.0}
    data = sd.RVData(T, velocity(**true).eval() + np.random.default_rng(0).normal(size=40), 1.0)
    with pm.Model() as model:
        signal = velocity(
            period=pm.Normal("period", 17, 0.1),
            t0=pm.Normal("t0", 3, 1),
            ecc=pm.Beta("ecc", 0.867, 3.03),
            omega=pm.Uniform("omega", -np.pi, np.pi),
            K=pm.LogNormal("K", 2.3, 1),
        )
        pm.Normal("v", pm.Normal("mean", 0, 20) + signal, 1, observed=data.rv)
    found = sd.detect(data, model, frequency=GRID)
    for name, value in true.items():
        assert abs(found.parameters[name] - value) < 4 * found.standard_errors[name]
    assert (sd.summary(sd.significance(data, model, **SMALL)).p_value > 0).all()
