import json
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import threesd_bayes as sd
from threesd_bayes import noise
from threesd_bayes.compat import groups_of, inference_data
from threesd_bayes.model.posterior.marginal import Marginal
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.montecarlo.stopping import Effort, Stop
from threesd_bayes.studies.calibration import gathering

SIZE = 31
FOURIER = np.arange(1, SIZE // 2 + 1) / SIZE
MODES = ("prior", "empirical", "posterior", "shuffle")


@pytest.fixture(scope="module")
def data():
    time = np.arange(SIZE, dtype=float)
    wave = 0.8 * np.sin(2 * np.pi * FOURIER[4] * time)
    return sd.RVData(time, wave + np.random.default_rng(0).standard_normal(SIZE))


@pytest.fixture(scope="module")
def model(data):
    return sd.null_model(data)


@pytest.fixture
def short(monkeypatch):
    effort = Effort(Stop(20, 200), Stop(5, 50), draws=100, shared=40, critical=20)
    monkeypatch.setattr(gathering, "effort_for", lambda detector: effort)


def calibrate(data, model, **options):
    defaults = {"frequency": FOURIER, "random_seed": 0, "progressbar": False, "datasets": 20}
    return sd.calibrate(data, model, **defaults | options)


@pytest.fixture(scope="module")
def result(data, model):
    return calibrate(data, model, modes=MODES, datasets=200)


def fisher(rv):
    """The exact p-value of Fisher's g test."""
    power = np.abs(np.fft.rfft(rv)[..., 1:]) ** 2
    g, n = power.max(axis=-1) / power.sum(axis=-1), len(FOURIER)
    terms = [
        (-1) ** (j - 1) * stats.binom.pmf(j, n, 0.5) * 2**n * np.maximum(1 - j * g, 0) ** (n - 1)
        for j in range(1, n + 1)
    ]
    return sum(terms)


@pytest.mark.parametrize("mode", MODES[:3])
def test_each_p_value_is_that_of_fishers_test(data, result, mode):
    simulated, real = result["simulated"].sel(mode=mode), result["p_value"].sel(mode=mode)
    exact, count = fisher(simulated["rv"].values), simulated["replicates"].values
    # A count leaves the true p-value with a beta distribution around it.
    score = (simulated["p_value"].values - exact) / np.sqrt(
        (exact * (1 - exact) + 1 / count) / count
    )
    assert np.sqrt(np.mean(score**2)) < 1.3
    assert real["p_value"].item() == pytest.approx(fisher(data.rv), abs=4 * real["mcse"].item())


@pytest.mark.parametrize("mode", MODES)
def test_a_pivotal_statistic_is_calibrated(result, mode):
    p_values = result["simulated"]["p_value"].sel(mode=mode).values
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3
    real = result["p_value"].sel(mode=mode)
    assert real["calibrated_p_value"] == ((p_values <= real["p_value"].item()).sum() + 1) / 201

    row = result["false_alarms"].sel(mode=mode, level=0.1)
    count = (p_values <= 0.1).sum()
    assert row["rate"] == count / 200
    # All the data sets of prior mode share 8,000 replicates, whose error adds to theirs.
    total = 1 / (1 / 200 + (mode == "prior") / 8000)
    hits = count * total / 200
    assert stats.beta.sf(row["upper"], hits + 1, total - hits) == pytest.approx(0.025)
    assert stats.beta.cdf(row["lower"], hits, total - hits + 1) == pytest.approx(0.025)


def test_a_white_null_on_coloured_data_is_found_out(data, model, short):
    generator = sd.null_model(data, noise=noise.White(0.5) + noise.Exponential(2.0, 8.0))
    found = calibrate(data, model, generator=generator, datasets=60)
    assert (found["false_alarms"]["lower"].sel(level=0.1) > 0.3).all()
    assert (found["p_value"]["calibrated_p_value"] > 0.5).all()


def test_the_result_survives_a_file(result, tmp_path):
    result.to_netcdf(tmp_path / "calibration.nc")
    loaded = sd.load(tmp_path / "calibration.nc")
    assert (loaded.attrs["kind"], json.loads(loaded.attrs["settings"])["datasets"]) == (
        "calibration",
        200,
    )
    for name, group in groups_of(result).items():
        xr.testing.assert_equal(groups_of(loaded)[name], group)


class Pickling(ThreadPoolExecutor):
    """Sends each task through a pickle, as another process would get it."""

    def submit(self, *call):
        return super().submit(*cloudpickle.loads(cloudpickle.dumps(call)))


def test_the_seed_decides_the_result_on_any_executor(data, model, short):
    with Pickling(1) as executor:
        options = ({}, {"executor": executor}, {"random_seed": 1})
        first, same, other = (
            calibrate(data, model, modes=MODES, **x)["simulated"] for x in options
        )
    assert np.array_equal(first["p_value"], same["p_value"])
    assert not np.array_equal(first["p_value"], other["p_value"])


@pytest.mark.parametrize(
    "options",
    [
        {"refit_noise": False},
        {"training": np.random.default_rng(1).standard_normal((3, SIZE)), "periodogram": "gls"},
        {"standardize": 4, "test": "largest:2", "source": "empirical"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_options_give_the_p_value_that_significance_gives(data, model, short, options):
    found = calibrate(data, model, modes="empirical", **options)["p_value"]
    shared = {name: x for name, x in options.items() if name != "source"}
    shared |= {"frequency": FOURIER, "random_seed": 0, "progressbar": False, "tail": "count"}
    expected = sd.significance(data, model, modes="empirical", replicates=10, **shared)["p_value"]
    assert found["statistic"].item() == pytest.approx(expected["statistic"].item())
    error = np.hypot(found["mcse"].item(), expected["mcse"].item())
    assert found["p_value"].item() == pytest.approx(expected["p_value"].item(), abs=4 * error)


def test_mcmc_is_the_last_resort_and_sees_each_data_set(data, model, short, monkeypatch):
    seen, exact = [], Marginal.log_likelihood

    def failing(self, points, datasets):
        return np.where(datasets.series[:, 0] > 8, np.nan, exact(self, points, datasets))

    def sample(model, draws, chains, **_):
        """The white noise's conjugate posterior, in place of minutes of sampling."""
        rv, rng = model.rvs_to_values[model["rv"]].data, np.random.default_rng(0)
        seen.append(rv)
        jitter = rv.std() * np.sqrt(SIZE / rng.chisquare(SIZE, (chains, draws)))
        values = {"jitter": jitter, "offset": rng.normal(rv.mean(), jitter / np.sqrt(SIZE))}
        labels = {"chain": range(chains), "draw": range(draws)}
        group = xr.Dataset({n: (("chain", "draw"), x) for n, x in values.items()}, labels)
        return inference_data({"posterior": group}, {})

    monkeypatch.setattr(pm, "sample", sample)
    monkeypatch.setattr(Marginal, "log_likelihood", failing)
    monkeypatch.setattr(gathering, "_MCMC_WITHOUT_NOTICE", 0)
    with pytest.warns(UserWarning, match="gets a run of pm.sample"):
        found = calibrate(data, model, modes="posterior")["simulated"]
    rv, sampled = found["rv"].values, found["posterior_method"].values == "MCMC"
    assert np.array_equal(sampled, rv[:, 0] > 8)
    assert np.array_equal(rv[sampled], seen)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"datasets": 5}, "datasets must be a whole number, 20 or more"),
        ({"datasets": 10**6}, "past the limit"),
        ({"source": "data"}, "source must be one of"),
        ({"modes": "oracle"}, "modes must name"),
        ({"idata": "star.nc"}, "no effect without source='posterior'"),
        ({"sample_kwargs": {"tune": 10}}, "sample_kwargs has no effect"),
        ({"modes": "prior", "draws": 10}, "draws has no effect"),
        ({"modes": "prior", "empirical_width": 2}, "empirical_width has no effect"),
    ],
)
def test_bad_options_are_refused(data, model, options, message):
    with pytest.raises(ValueError, match=message):
        calibrate(data, model, **options)


def test_a_flat_prior_needs_another_source(data, short):
    with pm.Model() as flat:
        pm.Normal("rv", pm.Flat("offset"), pm.HalfNormal("sigma", 3), observed=data.rv)
    with pytest.raises(ValueError, match=r"source='empirical'.*'offset'"):
        calibrate(data, flat, modes="posterior")
    found = calibrate(data, flat, modes="posterior", source="empirical")["simulated"]
    assert set(found["posterior_method"].values) == {"importance sampling"}


def test_a_data_set_that_overflows_is_left_out(data, monkeypatch):
    simulate = GeneratingModel.one_of_each

    def with_an_overflow(generating, draws, index, rng):
        batch = simulate(generating, draws, index, rng)
        monkeypatch.undo()
        batch.series[3, 0] = np.inf
        return batch

    options = {"modes": "shuffle", "datasets": 24, "frequency": FOURIER, "random_seed": 1}
    whole = groups_of(sd.calibrate(data, sd.null_model(data), progressbar=False, **options))
    monkeypatch.setattr(GeneratingModel, "one_of_each", with_an_overflow)
    with pytest.warns(UserWarning, match="1 of the 24 simulated"):
        rest = groups_of(sd.calibrate(data, sd.null_model(data), progressbar=False, **options))
    for group, name in ("simulated", "statistic"), ("true_parameters", "jitter"):
        expected = np.delete(whole[group][name].values.ravel(), 3)
        np.testing.assert_allclose(rest[group][name].values.ravel(), expected)
