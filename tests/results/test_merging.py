"""A result is the user's InferenceData with our groups added."""

import copy
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import threesd_bayes as sd
from tests.scenarios import QUIET, white_data
from threesd_bayes.compat import USES_DATATREE, groups_of, inference_data
from threesd_bayes.labels import storable
from threesd_bayes.results.reading import own_groups

DATA = white_data(count=24)
N, LABELS, SIGMA = len(DATA), ["a", "b"], 3.0
COLUMNS = np.column_stack([np.ones(N), np.linspace(-1, 1, N)])
OPTIONS = {"period": 7.0, "draws": 8, "replicates": 3, "tail": "count", **QUIET}
SAMPLE = ("chain", "draw")
STORED = Path(__file__).with_name("stored")


def model_of(name="vel", dim="obs", labels=DATA.time, **constants):
    with pm.Model(coords={"k": LABELS} | ({dim: labels} if dim else {})) as model:
        x = pm.Data("x", COLUMNS, dims=(dim, "k") if dim else None)
        for label, values in constants.items():
            pm.Data(label, values, dims=dim)
        mu = pm.Deterministic("mu", x @ pm.Normal("b", 0, 20.0, dims="k"), dims=dim)
        pm.Normal(name, mu, SIGMA, observed=DATA.rv, dims=dim)
    return model


def exact(name="vel", dim="obs", labels=DATA.time, **constants):
    """The groups of a sampler, with the model's posterior in closed form."""
    covariance = np.linalg.inv(COLUMNS.T @ COLUMNS / SIGMA**2 + np.eye(2) / 400)
    mean = covariance @ COLUMNS.T @ DATA.rv / SIGMA**2
    b = np.random.default_rng(0).multivariate_normal(mean, covariance, (2, 200))
    points, draws = {dim: labels}, {"chain": [0, 1], "draw": np.arange(200), "k": LABELS}
    chains = {"b": ((*SAMPLE, "k"), b), "mu": ((*SAMPLE, dim), b @ COLUMNS.T)}
    return {
        "posterior": xr.Dataset(chains, draws | points),
        "observed_data": xr.Dataset({name: (dim, DATA.rv)}, points),
        "constant_data": xr.Dataset({n: (dim, x) for n, x in constants.items()}, points),
    }


def run(model, idata=None, modes=("prior", "posterior"), **options):
    idata = inference_data(idata, {}) if isinstance(idata, dict) else idata
    return sd.significance(DATA, model, modes=modes, idata=idata, **OPTIONS | options)


def replicates(result):
    return own_groups(result)["posterior_predictive"]["rv"].values


def assert_one_dimension_of_points(result, dim):
    found = {d for g in groups_of(result).values() for d, size in g.sizes.items() if size == N}
    assert found == {dim}


def assert_holds(result, given):
    """Each of the user's variables, coordinates and attributes is as it was."""
    groups = groups_of(result)
    for name, group in given.items():
        assert {key: groups[name].attrs[key] for key in group.attrs} == group.attrs
        for label, variable in group.variables.items():
            assert groups[name].variables[label].identical(variable), (name, label)


@pytest.fixture(scope="module")
def sampled():
    with model_of() as model:
        options = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
        own = pm.sample(200, tune=200, discard_tuned_samples=False, **options)
    groups = groups_of(own)
    mu, b, rv = groups["posterior"]["mu"], groups["posterior"]["b"], groups["observed_data"]["vel"]
    noise = SIGMA * np.random.default_rng(0).standard_normal(mu.shape)
    more = {
        "log_likelihood": {"vel": -0.5 * ((mu - rv) / SIGMA) ** 2},
        "log_prior": {"b": -0.5 * (b / 20) ** 2},
        "posterior_predictive": {"vel": mu + noise},
        "predictions": {"vel": mu.isel(obs=slice(5))},
        "prior": {"b": b.copy(data=20 / SIGMA * noise[..., :2])},
    }
    attrs = {"sample_dims": list(SAMPLE), "star": ["HD 1"], "nights": [3, 4], "none": []}
    groups |= {name: xr.Dataset(x, attrs=attrs) for name, x in more.items()}
    own = inference_data(groups, {"observer": "Ann", "model": "my own"})
    before = copy.deepcopy(own)
    return model, own, before, run(model, own)


@pytest.fixture(scope="module")
def reopened(sampled, tmp_path_factory):
    folder, result = tmp_path_factory.mktemp("results"), sampled[-1]
    sd.save(result, folder / "saved.nc")
    result.to_netcdf(str(folder / "own.nc"))
    return [sd.load(folder / name) for name in ("saved.nc", "own.nc")]


def test_the_users_groups_come_back_and_survive_saving(sampled, reopened):
    _, own, before, result = sampled
    given = groups_of(before)
    if "divergence_message" in given["sample_stats"]:  # nutpie's has None where there is none
        given = {n: x.drop_vars("divergence_message", errors="ignore") for n, x in given.items()}
    for each in (result, *reopened):
        assert_holds(each, given)
        assert_one_dimension_of_points(each, "obs")
        assert (each.attrs["observer"], each.attrs["given_model"]) == ("Ann", "my own")
        assert float(each["observed_data"]["statistic"]) == sd.summary(each)["statistic"].iloc[0]
        np.testing.assert_array_equal(each["observed_data"]["rv"], DATA.rv)
        np.testing.assert_array_equal(each["constant_data"]["time"], DATA.time)
        np.testing.assert_array_equal(each["constant_data"]["observation"], np.arange(N))
        assert each["threesd_posterior_predictive"]["statistic"].shape == (2, 4, 3)
        pd.testing.assert_frame_equal(sd.summary(each), sd.summary(result))
    assert dict(own.attrs) == dict(before.attrs)
    for name, group in groups_of(before).items():
        xr.testing.assert_identical(groups_of(own)[name], group)
    assert not np.shares_memory(result["posterior"]["b"].values, own["posterior"]["b"].values)


def drawn(plot):
    def lines(idata):
        plot(idata)
        found = [line.get_ydata() for ax in plt.gcf().axes for line in ax.lines]
        plt.close("all")
        return np.concatenate(found)

    return lines


CALLS = {
    "summary": lambda x: az.summary(x, round_to=8).to_numpy(),
    "loo": lambda x: az.loo(x, pointwise=True).pareto_k,
    "extract": lambda x: az.extract(x, var_names="mu"),
    "psense": lambda x: (az.psense if USES_DATATREE else az.psens)(x)["b"],
    "loo_pit": lambda x: az.loo_pit(x)["vel"] if USES_DATATREE else az.loo_pit(x, y="vel"),
    "energy": drawn(az.plot_energy),
    "ppc": drawn(
        lambda x: (
            az.plot_ppc_dist(x, num_samples=5)
            if USES_DATATREE
            else az.plot_ppc(x, num_pp_samples=5, random_seed=1)
        )
    ),
}


@pytest.mark.parametrize("call", CALLS)
def test_arviz_gives_the_same_numbers(sampled, reopened, call):
    expected = CALLS[call](sampled[1])
    for result in (sampled[-1], reopened[0]):
        np.testing.assert_array_equal(CALLS[call](result), expected)


def test_a_result_that_comes_back_keeps_only_what_the_user_gave(sampled, reopened):
    model, own, _, _ = sampled
    fresh, again = (run(model, x, "posterior", period=3.0) for x in (own, reopened[0]))
    assert dict(again.attrs) == dict(fresh.attrs)
    assert set(groups_of(again)) == set(groups_of(fresh))
    assert "prior_predictive" not in groups_of(again)
    for name, group in groups_of(fresh).items():
        xr.testing.assert_equal(groups_of(again)[name], group)


@pytest.mark.parametrize(("dim", "stored"), [("obs", "obs"), (None, "observation")])
def test_our_own_sampler_gives_the_models_names_in_every_mode(dim, stored):
    result = run(model_of(dim=dim), modes=("prior", "empirical", "posterior"), log_densities=True)
    assert_one_dimension_of_points(result, stored)
    for name in ("observed_data", "prior_predictive", "posterior_predictive"):
        assert result[name]["vel"].equals(result[name]["rv"])
    assert result["observed_data"]["rv"].sel(observation=3) == DATA.rv[3]
    assert (result["observed_data"]["rv"] - result["posterior"]["mu"]).shape == (N, 4, 500)
    np.testing.assert_array_equal(result["constant_data"]["x"], COLUMNS)


def test_pymcs_default_names_come_back_too():
    groups = exact("rv", "rv_dim_0", np.arange(N))
    groups["posterior"] = groups["posterior"].rename(rv_dim_0="mu_dim_0")
    result = run(model_of("rv", None), groups)
    assert_holds(result, groups)
    assert result["prior"]["mu"].dims == result["posterior"]["mu"].dims
    assert result["fit"]["residuals"].dims == result["constant_data"]["time"].dims == ("rv_dim_0",)


@pytest.mark.parametrize(
    "names",
    [
        {"time": DATA.time - DATA.time.mean(), "instrument": np.zeros(N), "rv_err": DATA.rv_err},
        {"dim": "time"},
        {"dim": "time", "labels": pd.date_range("2020-01-01", periods=N).to_numpy()},
        {"dim": "observation", "name": "statistic"},
    ],
)
def test_where_names_meet_theirs_stays_and_ours_is_still_read(names, tmp_path):
    sd.save(run(model_of(**names), groups := exact(**names)), tmp_path / "given.nc")
    assert_holds(result := sd.load(tmp_path / "given.nc"), groups)
    for each in (result, run(model_of(**names), modes="prior")):
        assert_one_dimension_of_points(each, names.get("dim", "obs"))
        own = own_groups(each)
        for name in ("time", "rv_err", "instrument"):
            assert own["constant_data"][name].dims == ("observation",)
            np.testing.assert_array_equal(own["constant_data"][name], getattr(DATA, name))
        assert own["observed_data"]["statistic"] == sd.summary(each)["statistic"].iloc[0]
        assert own["prior_predictive"]["statistic"].shape == (1, 8, 3)


def test_labels_in_another_order_are_aligned():
    groups, order = exact(), {"k": [1, 0], "obs": np.roll(np.arange(N), 5)}
    turned = {n: x.isel(order, missing_dims="ignore").transpose() for n, x in groups.items()}
    result = run(model_of(), turned)
    assert_holds(result, turned)
    np.testing.assert_array_equal(replicates(result), replicates(run(model_of(), groups)))
    assert result["observed_data"]["rv"].equals(result["observed_data"]["vel"])
    assert result["prior"]["k"].values.tolist() == ["b", "a"]
    np.testing.assert_array_equal(own_groups(result)["constant_data"]["time"], DATA.time)


def test_other_labels_are_refused_by_name():
    groups = exact()
    groups["posterior"] = groups["posterior"].assign_coords(k=["a", "c"])
    with pytest.raises(ValueError, match=r"'b' has the labels c, a along 'k', .* has b, a"):
        run(model_of(), groups)


def test_a_trimmed_posterior_is_the_one_that_is_used():
    groups = groups_of(first := run(model_of(), log_densities=True))
    groups["posterior"] = kept = groups["posterior"].sel(chain=[1, 3], draw=slice(300, None))
    again = run(model_of(), inference_data(groups, first.attrs), "posterior")
    xr.testing.assert_identical(groups_of(again)["posterior"], kept)
    assert again["posterior_predictive"]["chain"].values.tolist() == [1, 3]
    assert again["posterior_predictive"]["draw"].min() == 300
    assert not {"prior", "prior_predictive", "log_likelihood"} & set(groups_of(again))


@pytest.mark.filterwarnings(
    "ignore:The posterior's chains|The effective sample|The log probab|The posterior has"
)
@pytest.mark.parametrize("version", [1, 2, 3])
def test_earlier_formats_serve_as_a_posterior(version):
    old = sd.load(STORED / f"format{version}-arviz1.nc")
    groups, constant = groups_of(old), groups_of(old)["constant_data"]
    data = sd.RVData(constant["time"], groups["observed_data"]["rv"], constant["rv_err"])
    parts = sd.noise.Exponential(timescale=3.0) if version == 3 else None
    offset = sd.nuisance.Offset(pm.Normal.dist(0, 30))
    model = sd.null_model(data, offset, parts)
    trimmed = groups["posterior"].isel(draw=slice(2, None))
    edited = inference_data(groups | {"posterior": trimmed}, old.attrs)
    for idata, expected in ((old, groups["full_posterior"]), (edited, trimmed)):
        new = groups_of(sd.significance(data, model, modes="posterior", idata=idata, **OPTIONS))
        assert new["posterior"].equals(expected)
        assert new["posterior"].attrs.get("sample_dims", list(SAMPLE)) == list(SAMPLE)
        assert not [name for name in new if name.startswith(("full_", "prior", "threesd_"))]


def test_a_log_likelihood_that_leave_one_out_cannot_use_gives_way_only_when_asked():
    model = sd.null_model(DATA, noise=sd.noise.Exponential(2.0, 5.0) + sd.noise.White(2.0))
    posterior = groups_of(run(model, modes="posterior"))["posterior"]
    groups = {"posterior": posterior, "log_likelihood": xr.Dataset({"rv": posterior["offset"]})}
    asked = run(model, groups, "posterior", log_densities=True)
    assert asked["log_likelihood"]["rv"].shape == (4, 500, N)
    assert groups_of(asked)["given_log_likelihood"].equals(groups["log_likelihood"])
    assert_holds(run(model, asked, "posterior"), groups)


def test_what_only_a_pickle_could_hold_is_kept_in_a_plain_form():
    stages = np.empty(2, dtype=object)
    stages[:] = [0.5, 1.0], [1.0]
    variables = {"beta": ("chain", stages), "note": ("chain", np.array([None, "far"]))}
    variables["rate"] = "chain", np.array([1, 0.5], dtype=object)
    plain = storable(xr.Dataset(variables, attrs={"settings": {"a": 1}}))
    assert plain["beta"].values.tolist() == ["[0.5, 1.0]", "[1.0]"]
    assert plain["note"].values.tolist() == ["", "far"]
    assert plain["rate"].dtype == float and plain.attrs == {"settings": '{"a": 1}'}


def test_a_result_on_centred_velocities_comes_back_and_other_velocities_do_not():
    def centred(data):
        with pm.Model() as model:
            pm.Normal("rv", pm.Normal("offset", 0, 20), SIGMA, observed=data.rv - data.rv.mean())
        return model

    first = run(centred(DATA), modes="posterior")
    np.testing.assert_array_equal(first["observed_data"]["rv"], DATA.rv)
    np.testing.assert_array_equal(replicates(run(centred(DATA), first)), replicates(first))
    other = sd.RVData(DATA.time, 1.01 * DATA.rv, DATA.rv_err)
    with pytest.raises(ValueError, match="other velocities"):
        sd.significance(other, centred(other), modes="posterior", idata=first, **OPTIONS)


def test_stacked_labels_become_text_and_keep_their_levels():
    group = xr.Dataset({"x": (("a", "b"), np.eye(2))}, {"a": [1, 2], "b": ["u", "v"]})
    plain = storable(group.stack(pair=("a", "b")))
    assert plain["pair"].values[1] == "(1, 'v')" and plain["a"].values.tolist() == [1, 1, 2, 2]
