import inspect
import runpy
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytest
from astropy import units as u

import threesd_bayes as sd
from tests.model.noise.helpers import TIME, fit, white_data
from tests.shared_files import shared_file
from threesd_bayes import noise, nuisance
from threesd_bayes.model.graph.priors import draw, interpreted, require_drawable_prior
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.null.parameterization import Parameterization

MODELS = Path(__file__).resolve().parents[2] / "models"
NIGHTS = 55_000.0 + np.flatnonzero(np.random.default_rng(0).random(120) < 0.5)
TREND = -33_000 + np.interp(NIGHTS, NIGHTS[[0, -1]], [-320, 320])
DRIFTING = sd.RVData(NIGHTS, TREND + np.random.default_rng(1).normal(size=len(NIGHTS)), 0.5)
NOISES = [getattr(noise, name)() for name in noise.__all__ if name != "SharedActivity"]


@pytest.mark.parametrize("part", NOISES, ids=repr)
def test_default_priors_are_proper_and_on_the_scale_of_the_noise(part):
    model = sd.null_model(DRIFTING, nuisance.Polynomial(1), part)
    require_drawable_prior(model)
    lines = [line.strip() for line in model.str_repr().splitlines()]
    for variable in model.free_RVs:
        (line,) = (line for line in lines if line.startswith(f"{variable.name} ~"))
        assert "f(" not in line
        assert "<" not in line or variable.ndim  # PyMC prints the numbers of scalars only

    prior = draw(model.free_RVs, 200, seed=0)
    for name, truth in (("offset", -33_000), ("trend_1", 320)):
        assert abs(prior[name].mean() - truth) < prior[name].std() < 30
    for name in (name for name in prior if name.endswith(("sigma", "jitter"))):
        together = np.linalg.norm(prior[name].reshape(200, -1), axis=1)  # of several harmonics
        assert 0.3 < np.median(together) < 3


def test_the_fit_finds_small_noise_beside_a_large_drift():
    _, values = fit(DRIFTING, sd.null_model(DRIFTING, nuisance.Polynomial(1)))
    error = 1 / np.sqrt(len(NIGHTS))
    assert values["offset"] == pytest.approx(-33_000, abs=4 * error)
    assert values["trend_1"] == pytest.approx(320, abs=4 * np.sqrt(3) * error)
    assert np.hypot(values["jitter"], 0.5) == pytest.approx(1, abs=4 * error / np.sqrt(2))


@pytest.mark.parametrize(
    ("mean", "scatter"),
    [
        (nuisance.Keplerian(pm.Normal.dist(13, 0.1)), noise.Harvey()),
        (None, noise.AR(3)),
        (None, noise.QuasiPeriodic() + noise.SHO()),
    ],
    ids=["Keplerian and Harvey", "AR", "dense sum"],
)
def test_gradients_equal_finite_differences(mean, scatter):
    model = sd.null_model(white_data(NIGHTS), mean, scatter)
    logp = model.logp()
    function = interpreted(model.value_vars, [logp, *pytensor.grad(logp, model.value_vars)], 0)
    rng = np.random.default_rng(0)
    point = [
        np.asarray(13.05 if v.name == "keplerian_period" else rng.uniform(0.2, 1, v.type.shape))
        for v in model.value_vars
    ]
    for i, gradient in enumerate(function(*point)[1:]):
        up, down = (function(*point[:i], point[i] + h, *point[i + 1 :])[0] for h in (1e-5, -1e-5))
        assert gradient.sum() == pytest.approx((up - down) / 2e-5, rel=1e-5, abs=1e-5)


@pytest.fixture(scope="module")
def sampled():
    """A model that is linear and Gaussian, so that its posterior has a closed form."""
    model = sd.null_model(
        DRIFTING, nuisance.Polynomial(1), noise.Exponential(1, 5) + noise.White(0)
    )
    with model:
        prior = pm.sample_prior_predictive(300, random_seed=0)
        idata = pm.sample(500, tune=300, chains=2, cores=1, random_seed=0, progressbar=False)
        predictive = pm.sample_posterior_predictive(idata, random_seed=0, progressbar=False)
    return prior, idata.posterior, predictive.posterior_predictive


COLUMNS = np.array([np.ones(len(NIGHTS)), (TREND + 33_000) / 320])
COVARIANCE = np.exp(-np.abs(NIGHTS[:, None] - NIGHTS) / 5) + 0.25 * np.eye(len(NIGHTS))


def coefficients(group):
    return np.column_stack([group[name].values.ravel() for name in ("offset", "trend_1")])


def test_posterior_is_that_of_generalized_least_squares(sampled):
    weighted = np.linalg.solve(COVARIANCE, COLUMNS.T).T
    spread = np.linalg.inv(weighted @ COLUMNS.T)
    scores = (coefficients(sampled[1]) - spread @ weighted @ DRIFTING.rv) / np.diag(spread) ** 0.5
    effective = 300  # of 1000 draws: a low figure for NUTS on a Gaussian
    assert np.abs(scores.mean(axis=0)).max() < 4 / np.sqrt(effective)
    assert np.abs(scores.std(axis=0) - 1).max() < 4 / np.sqrt(2 * effective)


def test_predictive_draws_are_each_draws_mean_plus_the_noise(sampled):
    prior, posterior, predictive = sampled
    for parameters, series in ((prior.prior, prior.prior_predictive), (posterior, predictive)):
        left = series["rv"].values.reshape(-1, len(NIGHTS)) - coefficients(parameters) @ COLUMNS
        white = np.linalg.solve(np.linalg.cholesky(COVARIANCE), left.T)
        assert (white**2).mean() == pytest.approx(1, abs=4 * np.sqrt(2 / white.size))


def test_a_part_can_be_used_again_and_prints_as_it_was_written():
    period = pm.Normal.dist(23, 2)
    part = (
        noise.Rotation(period) + noise.Rotation(period, sigma=2) + noise.White({"default": period})
    )
    for _ in range(2):
        prior = draw(sd.null_model(white_data(), noise=part).free_RVs, 3, seed=0)
        assert (prior["rotation_period"] != prior["rotation2_period"]).all()
    assert repr(part) == (
        "Rotation(period=Normal(23, 2)) + Rotation(period=Normal(23, 2), sigma=2) + "
        "White(jitter={'default': Normal(23, 2)}, error_bars=True)"
    )


def named_prior():
    with pm.Model():
        return pm.HalfNormal("sigma")


@pytest.mark.parametrize(
    ("part", "error", "message"),
    [
        (lambda: nuisance.Polynomial(1), TypeError, "noise= takes parts of threesd_bayes.noise"),
        (lambda: noise.Exponential, TypeError, "noise= takes parts"),
        (lambda: noise.White() + nuisance.Offset(), TypeError, "Pass them apart"),
        (lambda: noise.White() + noise.White(), ValueError, "Keep one"),
        (lambda: noise.White(0, error_bars=False), ValueError, "no noise"),
        (lambda: noise.White(-1), ValueError, "'jitter' must be finite and 0 or more"),
        (lambda: noise.Exponential(1, 0), ValueError, "must be finite and positive"),
        (lambda: noise.Exponential(np.nan), ValueError, "must be finite"),
        (lambda: noise.Exponential(1, pm.Normal.dist(5, 5)), ValueError, "Bound the prior"),
        (lambda: noise.Exponential("2"), TypeError, "must be a number"),
        (lambda: noise.Exponential(2 * u.day), u.UnitConversionError, "not convertible"),
        (lambda: noise.Exponential(named_prior()), TypeError, "must be unnamed"),
        (lambda: noise.Exponential(pm.HalfNormal.dist([1, 2])), ValueError, "must be a scalar"),
    ],
)
def test_bad_input_is_explained(part, error, message):
    with pytest.raises(error, match=message):
        sd.null_model(white_data(), noise=part())


def test_data_must_be_rvdata():
    with pytest.raises(TypeError, match="read_rv"):
        sd.null_model((TIME, TIME))


def inputs_of(name, read):
    """The data that a file of models/ is written for, and a training sample."""
    if name.startswith(("alpha_cen_b", "indicator")):
        options = read or {"rv_err": "realistic RV error (km/s)"}
        return sd.read_rv(shared_file("alpha_cen_b.rdb"), **options), None
    if name.startswith(("activity", "granulation")):
        table = np.loadtxt(shared_file("paper_example/3DMHD_solar_velocities.txt"), skiprows=1)
        path = shared_file("paper_example/synthetic_rv_data.txt")
        return sd.read_rv(path, **read or {"time_unit": "day"}), (table[:, 0], table[:, 1:6].T)
    return sd.example_data("hd164922"), None


@pytest.mark.parametrize("name", sorted(path.stem for path in MODELS.glob("*.py")))
def test_every_model_file_builds_a_usable_null(name):
    file = runpy.run_path(str(MODELS / f"{name}.py"))
    data, training = inputs_of(name, file.get("READ"))
    trained = "training" in inspect.signature(file["model"]).parameters
    model = file["model"](data, training) if trained else file["model"](data)
    inspect.signature(sd.significance).bind(data, model, **file.get("OPTIONS", {}))
    require_drawable_prior(model)
    problem = Parameterization(Null(data, model)).problem
    assert np.isfinite(problem.log_prior(problem.centre[None])).all()


def test_alpha_cen_b_has_the_published_periods():
    file = runpy.run_path(str(MODELS / "alpha_cen_b.py"))
    data, _ = inputs_of("alpha_cen_b", file["READ"])
    _, values = fit(data, file["model"](data))
    assert sum(value.size for value in values.values()) == 23 + 1
    periods = [values[f"season_{year}_period"].item() for year in (2009, 2010, 2011)]
    # Those are plain least squares; the priors pull by a fraction of a standard error.
    np.testing.assert_allclose(periods, [39.76, 37.84, 36.75], atol=0.1)
