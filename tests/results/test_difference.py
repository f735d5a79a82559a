import numpy as np
import pytest
import xarray as xr
from scipy import stats

import threesd_bayes as sd
from tests.plots.made_up import drawn, gumbel, result
from threesd_bayes.results.difference import difference, strongest

DRAWS = 400


def modes(effect, rng):
    """The data move `idle` most, and `steep` has the most effect. Only `cause` does both."""

    def draws(cause, idle):
        return {"idle": idle, "steep": rng.normal(size=DRAWS), "cause": cause}

    prior = draws(rng.normal(size=DRAWS), rng.normal(size=DRAWS))
    posterior = draws(rng.normal(-0.3, 0.2, DRAWS), rng.normal(2, 0.01, DRAWS))
    statistics, groups = {}, {}
    for seed, (mode, own) in enumerate({"prior": prior, "posterior": posterior}.items()):
        shift = own["steep"] + effect(own["cause"])
        statistics[mode] = gumbel(DRAWS, 20, seed) + shift[:, None]
        groups[mode] = xr.Dataset(
            {n: (("chain", "draw"), x.reshape(2, -1)) for n, x in own.items()}
        )
    return result(statistics, groups=groups)


@pytest.mark.parametrize(
    ("effect", "larger"), [(lambda x: x, True), (np.abs, True), (lambda x: 2 - 2 * x**2, False)]
)
def test_the_driver_is_moved_by_the_data_and_moves_the_tail(effect, larger):
    found = difference(modes(effect, np.random.default_rng(0)))
    assert found.driver.name == "cause" and found.prior_is_larger == larger
    assert found.driver.share == pytest.approx(1, abs=0.4)


def test_the_second_panel_has_the_drivers_prior_and_posterior():
    ax = sd.plot_comparison(modes(np.abs, np.random.default_rng(0)))[1]
    assert ax.get_xlabel() == "cause"
    for mode, truth in (("prior", stats.norm()), ("posterior", stats.norm(-0.3, 0.2))):
        density, edges, _ = drawn(ax)[f"driver {mode}"].get_data()
        error = np.cumsum(density * np.diff(edges)) - truth.cdf(edges[1:])
        assert np.abs(error).max() < 1.95 / np.sqrt(DRAWS)  # Kolmogorov's bound, at 0.1%


def test_no_cause_is_named_where_the_modes_agree():
    idata = modes(np.zeros_like, np.random.default_rng(0))
    assert difference(idata) is None
    assert "driver prior" not in drawn(sd.plot_comparison(idata)[1])


def test_parameters_of_no_effect_are_seldom_named():
    rng, trials, named = np.random.default_rng(1), 120, 0
    for _ in range(trials):
        prior = dict(enumerate(rng.normal(size=(6, 100))))
        posterior = dict(enumerate(rng.normal(1, 0.1, (6, 100))))
        tails = rng.exponential(0.1, 100) ** 2
        named += strongest(prior, posterior, tails, 0.005) is not None
    assert named / trials <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / trials)


def test_explain_traces_raw_power_to_the_jitter():
    import pymc as pm

    rng = np.random.default_rng(2)
    data = sd.RVData(np.sort(rng.uniform(0, 90, 40)), rng.normal(0, 2, 40))
    model = sd.null_model(data, noise=sd.noise.White(jitter=pm.HalfNormal.dist(30)))
    options = {"periodogram": "lomb-scargle", "standardize": None, "tail": "count"}
    options |= {"modes": ("prior", "posterior"), "draws": 300, "replicates": 4}
    idata = sd.significance(data, model, random_seed=1, progressbar=False, **options)
    assert "larger than the posterior one, and jitter accounts for" in sd.explain(idata)
