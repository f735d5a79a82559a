"""ArviZ's own functions on a result, called as the manual calls them."""

import json

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp

import threesd_bayes as sd
from tests.scenarios import QUIET, coloured_data, exponential
from threesd_bayes import noise
from threesd_bayes.compat import USES_DATATREE, groups_of, inference_data
from threesd_bayes.results.reading import used_draws

DATA = coloured_data(count=30)
PARTS = noise.Exponential(pm.LogNormal.dist(0.7, 0.5), 8.0) + noise.White(0)
MODEL = sd.null_model(DATA, noise=PARTS)
OPTIONS = {"period": 7.0, "modes": "posterior", "replicates": 5, "tail": "count", **QUIET}


@pytest.fixture(scope="module")
def result():
    modes = {"modes": ("prior", "empirical", "posterior", "shuffle")}
    return sd.significance(DATA, MODEL, log_densities=True, **OPTIONS | modes)


def dense_log_likelihood(posterior, kept=slice(None)):
    """(chain, draw), of the points that are ``kept``."""
    shape, time, rv = posterior.offset.shape, DATA.time[kept], DATA.rv[kept]
    pairs = zip(posterior.offset.values.flat, posterior.exponential_sigma.values.flat, strict=True)
    white = 0.49 * np.eye(len(rv))
    logs = [
        stats.multivariate_normal.logpdf(rv - m, cov=exponential(time, s) + white) for m, s in pairs
    ]
    return np.reshape(logs, shape)


def test_a_plain_summary_sees_the_whole_chains(result):
    groups = groups_of(result)
    assert dict(groups["posterior"].sizes) == {"chain": 4, "draw": 500}
    assert not [name for name in groups if name.startswith("full_")]
    table = az.summary(result, round_to=3)
    assert (table["r_hat"] <= 1.01).all() and (table["ess_bulk"] > 400).all()


def test_loo_is_that_of_dense_conditionals(result):
    found, posterior = az.loo(result, var_name="rv", pointwise=True), groups_of(result)["posterior"]
    assert found.pareto_k.max() < 0.7
    logs = dense_log_likelihood(posterior) - dense_log_likelihood(posterior, slice(1, None))
    first = (found.elpd_i if USES_DATATREE else found.loo_i)[0]
    inverse = np.exp(-logs)
    error = stats.sem(inverse, axis=None) / inverse.mean()
    assert float(first) == pytest.approx(np.log(logs.size) - logsumexp(-logs), abs=4 * error)


def test_power_scaling_sees_the_joint_likelihood(result):
    groups = groups_of(result)
    joint = groups["posterior"].offset.copy(data=dense_log_likelihood(groups["posterior"]))
    reference = inference_data(groups | {"log_likelihood": xr.Dataset({"rv": joint})}, {})
    if USES_DATATREE:
        found, expected = (az.psense_summary(x)["likelihood"] for x in (result, reference))
    else:
        both = (az.psens(x, component="likelihood") for x in (result, reference))
        found, expected = (x.to_dataarray() for x in both)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_predictive_checks_of_the_statistic_are_drawn(result):
    if USES_DATATREE:
        az.plot_ppc_dist(result, var_names="statistic", visuals={"observed_dist": False})
    else:
        az.plot_ppc(result, var_names="statistic")
    assert len(plt.gcf().axes[0].lines) >= 50
    plt.close("all")


def test_loo_pit_works_if_every_draw_has_a_replicate(result):
    used = sd.significance(
        DATA, MODEL, idata=result, log_densities=True, **OPTIONS | {"draws": 2000, "replicates": 1}
    )
    pit = az.loo_pit(used, var_names="rv")["rv"] if USES_DATATREE else az.loo_pit(used, y="rv")
    assert np.shape(pit) == (30,)
    assert stats.kstest(np.ravel(pit), "uniform").pvalue > 1e-4


def test_tables_and_json(result, tmp_path):
    table = groups_of(result)["posterior"].to_dataframe()
    assert len(table) == 2000
    if USES_DATATREE:
        return
    own = result.to_dataframe(groups="posterior")
    np.testing.assert_array_equal(own["offset"], table["offset"])
    sd.save(result, tmp_path / "star.nc")
    for each in (result, sd.load(tmp_path / "star.nc")):
        each.to_json(tmp_path / "star.json")
        stored = json.loads((tmp_path / "star.json").read_text())
        assert stored["p_value"]["p_value"] == sd.summary(result)["p_value"].tolist()


@pytest.mark.parametrize(("draws", "chains"), [(8, [0, 1, 2, 3]), (6, [0, 1, 2]), (503, [-1])])
def test_each_replicate_names_its_draw(result, draws, chains):
    options = OPTIONS | {"draws": draws, "replicates": 1}
    groups = groups_of(sd.significance(DATA, MODEL, idata=result, **options))
    replicates, used = groups["posterior_predictive"], used_draws(groups, "posterior")
    assert replicates.chain.values.tolist() == chains
    assert used.offset.size == draws
    if chains != [-1]:
        assert used.equals(groups["posterior"].sel(chain=replicates.chain, draw=replicates.draw))


def test_a_search_step_takes_its_draws_from_the_whole_posterior():
    options = {"period": 7.0, "modes": "posterior", "test": "max", "threshold": 0.05, **QUIET}
    groups = groups_of(sd.search(DATA, MODEL, **options).steps[0])
    replicates = groups["posterior_predictive"]
    assert groups["posterior"].offset.size == 2000
    assert set(replicates.posterior_chain.values.flat) == {0, 1, 2, 3}
    assert used_draws(groups, "posterior").offset.size == replicates.statistic.size < 2000
