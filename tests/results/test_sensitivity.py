"""The draws behind the tail, against closed forms."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import threesd_bayes as sd
from benchmarks.reweighting import PRIORS, exact, run, star
from tests.plots.made_up import drawn, gumbel, legend, result
from tests.scenarios import GRID, QUIET, white_data
from threesd_bayes.core.tails.draws import TailDraws

DATA = star(1.7)


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    """Through a file, since no model may be needed."""
    found = run(DATA, pm.Uniform.dist(0, 10), 0, draws=2000, replicates=2, tail="count")
    sd.save(found, path := tmp_path_factory.mktemp("stored") / "wide.nc")
    return sd.load(path)


def assert_agrees(table, data, prior):
    for mode, row in table.iterrows():
        score = np.log(row["p_value"] / exact(data, prior, mode)) * row["p_value"] / row["mcse"]
        assert abs(score) < 4, (mode, row)


@pytest.mark.parametrize("name", ["Uniform(0, 3)", "HalfNormal(2)", "LogNormal(0, 0.5)"])
def test_another_prior_gives_the_p_value_of_its_closed_form(wide, name):
    table = sd.sensitivity(wide, priors={"sigma": PRIORS[name][0]()})
    assert table.index.tolist() == ["prior", "posterior"]
    assert_agrees(table, DATA, PRIORS[name][1])


def test_the_same_prior_gives_the_same_p_value_and_error(wide):
    table, own = sd.sensitivity(wide, priors={"sigma": pm.Uniform.dist(0, 10)}), sd.summary(wide)
    assert table["p_value"].values == pytest.approx(own["p_value"].values)
    assert table["mcse"].values == pytest.approx(own["mcse"].values, rel=0.02)


def test_a_prior_may_be_an_expression(wide):
    prior = pm.math.exp(pm.Uniform.dist(0, 1))
    table = sd.sensitivity(wide, priors={"sigma": prior})
    assert_agrees(table, DATA, stats.loguniform(1, np.e))


def test_a_prior_that_leaves_none_of_the_tail_gives_a_bound(wide):
    row = sd.sensitivity(wide, priors={"sigma": pm.Uniform.dist(0, 1)}, modes="prior").iloc[0]
    assert row["upper_bound"] and row["quote"].startswith("p <")
    assert exact(DATA, stats.uniform(0, 1), "prior") < row["p_value"] < 4 / row["effective_draws"]


@pytest.mark.parametrize(
    ("priors", "error", "cause"),
    [
        ({"sigma": pm.Uniform.dist(0, 11)}, ValueError, "old one has no probability"),
        ({"sigma": pm.Uniform.dist(6, 9)}, ValueError, "posterior draws do not cover"),
        ({"jitter": pm.HalfNormal.dist(2)}, ValueError, "not among the parameters.*'sigma'"),
        ({"sigma": pm.HalfNormal.dist([1, 2])}, ValueError, "has shape"),
        ({"sigma": 2.0}, TypeError, "must be a distribution"),
    ],
)
def test_a_prior_that_the_draws_cannot_answer_for_is_refused(wide, priors, error, cause):
    with pytest.raises(error, match=cause):
        sd.sensitivity(wide, priors=priors)


def test_a_uniform_prior_is_named_as_the_cause(wide):
    table = sd.sensitivity(wide)
    assert table.index[0] == "sigma" and table["matters"].tolist().count(True) == 1
    sigma, t = np.linspace(0.01, 10, 2000), sd.summary(wide)["statistic"].iloc[0]
    tail = np.cumsum(-np.expm1(32 * np.log1p(-np.exp(-t / sigma**2))))
    share = np.interp(
        table.loc["sigma", ["tail_lower", "tail_upper"]].tolist(), sigma, tail / tail[-1]
    )
    assert share == pytest.approx([0.05, 0.95], abs=4 * np.sqrt(0.05 * 0.95 / 1400))
    plotted = wide["prior_tail"]["sigma"].values.ravel()
    assert stats.kstest(plotted, lambda x: np.interp(x, sigma, tail / tail[-1])).pvalue > 1e-4
    assert "larger than the posterior one, mostly because of sigma" in sd.explain(wide)


def test_the_lower_panel_has_prior_posterior_and_tail(wide):
    ax = sd.plot_comparison(wide)[1]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["sigma"]
    ends = {
        x: drawn(ax)[f"{x} sigma"].get_data().edges[[0, -1]] for x in ("prior", "posterior", "tail")
    }
    assert ends["prior"][0] < ends["posterior"][0] < ends["posterior"][1] < ends["tail"][1]
    assert "prior replicates that reach the data" in legend(ax)


def test_splitting_keeps_its_particles_for_both_modes():
    data, old, new = star(3.3), "LogNormal(0.7, 0.13)", "LogNormal(0.7, 0.1)"
    found = run(data, PRIORS[old][0](), 0, replicates=2, tail="splitting", tail_budget=12_000)
    assert sd.summary(found)["method"].str.startswith("splitting").all()
    assert_agrees(sd.sensitivity(found, priors={"sigma": PRIORS[new][0]()}), data, PRIORS[new][1])
    assert sd.sensitivity(found).loc["sigma", "matters"]


def test_a_rare_kind_of_draw_is_found_by_the_second_count():
    data = star(3.3)
    found = run(data, pm.HalfNormal.dist(1.5), 0, modes="prior", replicates=200, tail="count")
    assert "fresh draw" in sd.summary(found)["note"].item()
    assert_agrees(
        sd.sensitivity(found, priors={"sigma": pm.HalfNormal.dist(1.3)}),
        data,
        stats.halfnorm(0, 1.3),
    )


@pytest.mark.parametrize("effect", [lambda x: x, np.abs, lambda x: 2 - 2 * x**2])
def test_the_cause_is_moved_by_the_data_and_moves_the_tail(effect):
    """The data move `idle` most, and `steep` has the most effect. Only `cause` does both."""

    rng, statistics, groups = np.random.default_rng(0), {}, {}
    for seed, (mode, cause, idle) in enumerate(
        [("prior", (0, 1), (0, 1)), ("posterior", (-0.3, 0.2), (2, 0.01))]
    ):
        own = {
            "idle": rng.normal(*idle, 2000),
            "steep": rng.normal(size=2000),
            "cause": rng.normal(*cause, 2000),
        }
        statistics[mode] = gumbel(2000, 20, seed) + (own["steep"] + effect(own["cause"]))[:, None]
        groups[mode] = xr.Dataset(
            {n: (("chain", "draw"), x.reshape(2, -1)) for n, x in own.items()}
        )
    found = result(statistics, groups=groups)
    assert not sd.sensitivity(found).loc["idle", "matters"]
    larger = sd.summary(found)["p_value"].idxmax()
    assert f"The {larger} p-value is larger" in sd.explain(found)
    assert "because of cause" in sd.explain(found)


def test_a_parameter_of_no_effect_shifts_by_chance_alone():
    rng, trials = np.random.default_rng(1), 2000
    shifts = [
        TailDraws.of({}, rng.exponential(0.1, 100) ** 3, 0, 100).shift(rng.normal(size=100))
        for _ in range(trials)
    ]
    beyond = sum(size > 2.5 * error for size, error in shifts)
    assert beyond <= stats.binom.ppf(0.9999, trials, 4 * stats.norm.sf(2.5))


@pytest.mark.filterwarnings("ignore:The null model cannot", "ignore:The prior of")
def test_draws_that_overflow_count_as_reaching_the_data():
    data = white_data(amplitude=5, count=30)
    with pm.Model() as model:
        wild = pm.Uniform("wild", 0, 1)
        sigma = pm.math.switch(wild < 0.03, 1e200, 1.0) * pm.HalfNormal("sigma", 3)
        pm.Normal("rv", pm.Normal("offset", 0, 1000.0), sigma, observed=data.rv)
        pm.Deterministic("per_point", sigma * data.time)
    options = {"modes": "prior", "draws": 1000, "replicates": 1, "tail": "count", **QUIET}
    with pytest.warns(UserWarning, match="too extreme to have a statistic, at draws with wild"):
        found = sd.significance(data, model, frequency=GRID, **options)
    lost = found["prior"]["wild"].values < 0.03
    assert np.isinf(found["prior_predictive"]["statistic"].values[lost]).all()
    assert sd.summary(found)["p_value"].item() >= lost.mean()
    assert sd.sensitivity(found).index.tolist()[0] == "wild"
    assert "per_point" not in found["prior_tail"]
    sd.plot_report(found)
