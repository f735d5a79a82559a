"""Posterior mode. Sampling is slow to compile, so one model serves most tests."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, assert_same_distribution, white_data
from threesd_bayes import noise, nuisance
from threesd_bayes.compat import groups_of, inference_data

DATA = white_data()
OPTIONS = {"frequency": GRID, "modes": "posterior", "draws": 40, "replicates": 50, **QUIET}
SAMPLER = {"chains": 2, "cores": 1}


def model_of(data=DATA, centre=12.0, width=10.0):
    jitter = noise.White(pm.HalfNormal.dist(width), error_bars=False)
    return sd.null_model(data, nuisance.Offset(pm.Normal.dist(centre, 10)), jitter)


@pytest.fixture(scope="module")
def result():
    modes = {"modes": ("prior", "empirical", "posterior"), "log_densities": True}
    return sd.significance(DATA, model_of(), sample_kwargs=SAMPLER, **OPTIONS | modes)


def chains(result, **changes):
    groups = groups_of(result)
    groups = {name: groups[name] for name in ("posterior", "sample_stats")} | changes
    return inference_data({name: g for name, g in groups.items() if g is not None}, {})


def test_all_modes_agree_for_a_pivotal_statistic(result):
    for other in (result.prior_predictive, result.empirical_prior_predictive):
        assert_same_distribution(result.posterior_predictive.statistic, other.statistic)
    table = sd.summary(result)
    assert np.ptp(table.p_value) < 4 * np.sqrt(2) * table.mcse.max()


def test_replicates_come_from_their_own_draw(result):
    assert result.posterior.jitter.shape == (2, 500)
    unit = (result.posterior_predictive.rv - result.posterior.offset) / result.posterior.jitter
    assert unit.shape == (2, 20, 60)
    assert stats.kstest(unit.values.ravel(), "norm").pvalue > 1e-4


def test_log_densities(result):
    offset, jitter = (result.posterior[name].values for name in ("offset", "jitter"))
    expected = stats.norm.logpdf(DATA.rv, offset[..., None], jitter[..., None])
    np.testing.assert_allclose(result.log_likelihood.rv, expected)
    assert list(result.log_likelihood.data_vars) == ["rv"]
    np.testing.assert_allclose(result.log_prior.jitter, stats.halfnorm.logpdf(jitter, 0, 10), 1e-6)


def test_a_given_posterior_gives_the_same_result(result, tmp_path):
    result.to_netcdf(tmp_path / "stored.nc")
    for idata in (
        result,
        chains(result),
        chains(result, sample_stats=None),
        tmp_path / "stored.nc",
    ):
        again = sd.significance(DATA, model_of(), idata=idata, **OPTIONS)
        np.testing.assert_array_equal(
            again.posterior_predictive.statistic, result.posterior_predictive.statistic
        )


def test_statistics_of_stages_are_left_out_as_pm_sample_smc_gives_them(result):
    stages = xr.Dataset({"beta": (("chain", "draw"), np.ones((2, 6)))}, {"draw": np.arange(6)})
    posterior = groups_of(result)["posterior"].drop_attrs()
    idata = chains(result, posterior=posterior, sample_stats=stages)
    again = sd.significance(DATA, model_of(), idata=idata, **OPTIONS)
    assert again.posterior.attrs["sampler"] == "given"
    assert again.posterior_predictive.statistic.equals(result.posterior_predictive.statistic)


def test_a_posterior_of_another_model_is_refused(result):
    other = white_data(amplitude=4)
    cases = [
        (DATA, sd.null_model(DATA, noise=noise.Exponential()), result, "no chains of"),
        (other, model_of(other), result, "other velocities"),
        (other, model_of(other), chains(result), "standard errors from"),
        (DATA, model_of(width=0.1), chains(result, sample_stats=None), "standard errors from"),
        (DATA, model_of(), chains(result, posterior=None), "no posterior group"),
    ]
    for data, model, idata, message in cases:
        with pytest.raises(ValueError, match=message):
            sd.significance(data, model, idata=idata, **OPTIONS)
    with pytest.warns(UserWarning, match="log probabilities recorded"):
        sd.significance(DATA, model_of(width=2), idata=result, **OPTIONS)


def test_bad_chains_are_warned_of(result):
    posterior, sampler = (groups_of(result)[n] for n in ("posterior", "sample_stats"))
    order = np.argsort(posterior.jitter.values.ravel())
    stuck = posterior.map(lambda x: x.copy(data=x.values.ravel()[order].reshape(x.shape)))
    with pytest.warns(UserWarning) as caught:
        sd.significance(
            DATA, model_of(), idata=chains(result, posterior=stuck, sample_stats=None), **OPTIONS
        )
    text = " ".join(str(warning.message) for warning in caught)
    assert "R-hat" in text and "effective sample size" in text and "sample_kwargs" not in text
    diverging = sampler.assign(diverging=xr.ones_like(sampler.diverging) & (sampler.draw < 3))
    with pytest.warns(UserWarning, match="6 divergences"):
        sd.significance(DATA, model_of(), idata=chains(result, sample_stats=diverging), **OPTIONS)


@pytest.mark.filterwarnings("ignore:The null model cannot reproduce")
def test_the_posterior_is_conditioned_on_training_series_and_checkpointed(tmp_path):
    training = np.random.default_rng(0).normal(0, 5, (4, 60))
    options = OPTIONS | {
        "training": training,
        "sample_kwargs": SAMPLER,
        "checkpoint": tmp_path / "c",
    }
    first, second = (sd.significance(DATA, model_of(), **options) for _ in range(2))
    pooled = np.sqrt((60 * DATA.rv.var() + 240 * training.var()) / 300)
    jitter = first.posterior.jitter
    assert abs(float(jitter.mean()) - pooled) < 0.5 * float(jitter.std())
    xr.testing.assert_equal(
        first.sample_stats.perf_counter_start, second.sample_stats.perf_counter_start
    )


def test_a_posterior_from_nutpie():
    pytest.importorskip("nutpie", reason="nutpie is optional")
    idata = pm.sample(
        model=model_of(), nuts_sampler="nutpie", chains=2, random_seed=0, progressbar=False
    )
    result = sd.significance(DATA, model_of(), idata=idata, **OPTIONS)
    assert result.attrs["warnings"] == "[]"
    with pytest.raises(ValueError, match="does not belong"):
        sd.significance(DATA, model_of(width=0.1), idata=idata, **OPTIONS)


def test_what_the_sampler_is_asked_for_is_kept_with_its_dates(tmp_path):
    dates = pd.to_datetime(DATA.time - DATA.time[0], unit="D", utc=True).tz_convert(
        "Chile/EasterIsland"
    )
    with pm.Model(coords={"date": dates}) as model:
        mean = pm.Deterministic("mean", pm.Normal("offset", 0, 20) + np.zeros(60), dims="date")
        pm.Normal("rv", mean, pm.HalfNormal("sigma", 3), observed=DATA.rv, dims="date")
    sampler = SAMPLER | {"idata_kwargs": {"log_likelihood": True}, "discard_tuned_samples": False}
    modes = {"modes": ("prior", "posterior")}
    sd.save(
        sd.significance(DATA, model, sample_kwargs=sampler, **OPTIONS | modes), tmp_path / "r.nc"
    )
    groups = groups_of(sd.load(tmp_path / "r.nc"))
    assert groups["log_likelihood"]["rv"].shape == (2, 500, 60)
    assert groups["warmup_posterior"].sizes["draw"] == 500
    for name in ("prior", "posterior"):
        assert (groups[name]["date"].values == dates.tz_convert(None).values).all()
