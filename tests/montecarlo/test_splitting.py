"""Splitting around Algorithm 1, against closed forms, quadrature and the plain simulator."""

from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import threesd_bayes as sd
from tests.model import test_own_models as own
from tests.montecarlo.test_known_answers import log10_fisher
from tests.scenarios import GRID, QUIET, assert_same_distribution, regular_data, white_data
from threesd_bayes import noise
from threesd_bayes.core.tails.chains import Normals
from threesd_bayes.model.graph.priors import draw
from threesd_bayes.montecarlo.algorithm import p_value
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Loop, RunOptions
from threesd_bayes.montecarlo.sample_size import SampleSize
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.montecarlo.sources.posterior import Posterior
from threesd_bayes.montecarlo.tails import Tail
from threesd_bayes.montecarlo.tails.splitting import States
from threesd_bayes.results.reading import p_values, warnings_of
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.words.tails import FewDraws

pytestmark = pytest.mark.filterwarnings("ignore:The (null model cannot|prior of|fit of the null)")

SMALL = {"modes": "prior", "draws": 4, "replicates": 5, "tail": "splitting", **QUIET}


def found(data, model, **options):
    """The statistic, and the one mode's p-value."""
    result = sd.significance(data, model, **(SMALL | options))
    (p,) = p_values(result).values()
    return float(result.observed_data.statistic), p


def assert_agrees(p, truth):
    error = p.mcse / p.value
    assert (p.method, p.is_bound) == ("splitting", False)
    assert error < 0.7
    assert abs(np.log(p.value / truth)) < 4 * error


def test_fisher_s_test():
    data, frequency = regular_data(1, 3, 33)
    options = SMALL | {"frequency": frequency, "tail_budget": 10_000}
    result = sd.significance(data, sd.null_model(data), **options)
    power, p = np.abs(np.fft.rfft(data.rv)[1:]) ** 2, p_values(result)["prior"]
    assert_agrees(p, 10 ** log10_fisher(power.max() / power.sum(), 33))
    assert p.lower < p.value < p.upper
    assert p.samples <= 10_000
    top = float(result.prior_predictive.ladder_statistic[-1])
    assert top == pytest.approx(float(result.observed_data.statistic))


@pytest.mark.parametrize("source", ["training", "synthetic"])
def test_the_training_sample_formula(source):
    data, frequency = regular_data(0, 5, 17)
    training = np.random.default_rng(1).normal(0, 2, (5, 17))
    options = {"training": training} if source == "training" else {"standardize": 5}
    model = sd.null_model(data, noise=noise.White(2.0))
    t, p = found(
        data, model, frequency=frequency, periodogram="classical", tail_budget=10_000, **options
    )
    assert_agrees(p, 1 - (1 - (5 / (5 + t)) ** 5) ** 8)


def raw_power_at_one_frequency(amplitude):
    """Under white noise of variance s^2, it is exponential with mean s^2."""
    data, frequency = regular_data(0, amplitude, 17)
    options = {"frequency": frequency[7:], "periodogram": "classical", "standardize": None}
    with pm.Model() as model:
        pm.Normal("rv", pm.Normal("mean", 0, 5), pm.LogNormal("s", 0.7, 0.2), observed=data.rv)
    return data, model, options | {"tail_budget": 12_000}


@pytest.mark.parametrize("how", ["refitted", "held", "generator"])
def test_a_prior_s_far_tail_carries_the_p_value(how):
    data, model, options = raw_power_at_one_frequency(6)
    if how == "generator":
        model, options["generator"] = sd.null_model(data), model
    t, p = found(data, model, refit_noise=how != "held", **options)
    z = np.linspace(-8, 10, 1000)
    assert_agrees(p, np.trapezoid(stats.norm.pdf(z) * np.exp(-t / np.exp(1.4 + 0.4 * z)), z))


@pytest.mark.parametrize("spread", [0.02, 0.3])
def test_the_whole_posterior_is_used_and_few_draws_are_named(spread):
    data, model, options = raw_power_at_one_frequency(6)
    budget = options.pop("tail_budget")
    rng = np.random.default_rng(0)
    values = {"s": rng.lognormal(0.7, spread, (2, 200)), "mean": rng.normal(3, 0.5, (2, 200))}
    posterior = xr.Dataset(
        {name: (("chain", "draw"), x) for name, x in values.items()},
        {"chain": [0, 1], "draw": np.arange(200)},
    )
    generating, groups = (
        GeneratingModel(Detector(data, model, DetectorOptions(**options))),
        {"posterior": posterior},
    )
    experiment, source = (
        Experiment(generating.detector, generating),
        Posterior(generating, lambda: groups),
    )
    with Loop.open(RunOptions(random_seed=0, progressbar=False)) as loop:
        p = p_value(
            "posterior", experiment, source, 100, SampleSize(4, 5), Tail("splitting", budget), loop
        ).p
    truth = np.exp(-100 / values["s"] ** 2).mean()
    assert abs(np.log(p.value / truth)) < 4 * p.mcse / p.value < 6
    assert any(notice.kind == FewDraws.name for notice in loop.notices) == (spread > 0.1)


@pytest.mark.parametrize("mode", ["empirical", "shuffle"])
def test_a_refitted_jitter_matches_a_count(mode):
    data = white_data(3, 1.3, 30)
    options = {"modes": mode, "frequency": GRID[::5]}
    _, split = found(data, sd.null_model(data), tail_budget=5000, **options)
    _, count = found(data, sd.null_model(data), tail="count", draws=100, replicates=80, **options)
    assert count.exceedances > 25
    assert abs(split.value - count.value) < 4 * np.hypot(split.mcse, count.mcse) < 1.2 * count.value


@pytest.mark.parametrize(
    "recipe",
    [own.student_t, own.outlier_mixture, own.custom, own.latent_gp, own.hsgp, own.joint_indicator],
)
def test_states_give_the_model_s_own_replicates(recipe):
    model = own.built(recipe)
    detector = Detector(own.DATA, model, DetectorOptions(frequency=GRID))
    states = States(Experiment(detector, GeneratingModel(detector)), None)
    size = sum(block.size for block in states.blocks())
    normals = Normals(np.random.default_rng(0).standard_normal((1000, size)))
    ours, theirs = states.replicates(1000, normals)[0].series, draw([model["v"]], 300, 1)["v"]
    for pair in zip(own.features(ours), own.features(theirs), strict=True):
        assert_same_distribution(*pair)


def blatant(**options):
    data = white_data(0, 10, 30)
    options = SMALL | {"frequency": GRID[3::5], "tail": "auto"} | options
    return sd.significance(data, sd.null_model(data), **options)


def test_auto_splits_down_to_the_floor_and_gives_one_bound():
    result = blatant(draws=10, replicates=30, tail_floor=1e-5)
    p, row = p_values(result)["prior"], sd.summary(result).loc["prior"]
    assert (p.method, p.is_bound) == ("splitting", True)
    assert 1e-6 < row.p_value == row.upper < 1e-5
    assert "tail_floor" in row.method


def test_splitting_goes_on_to_a_precision():
    data, model, options = raw_power_at_one_frequency(3)
    options |= {"tail": "auto", "tail_budget": None, "precision": 0.1, "refit_noise": True}
    _, p = found(data, model, **options)
    assert p.method == "splitting"
    assert p.mcse <= 0.1 * p.value


def test_a_count_that_contradicts_splitting_is_reported(monkeypatch):
    score = States.score
    monkeypatch.setattr(States, "score", lambda *arguments: score(*arguments) - 4)
    data = white_data(0, 0, 30)
    with pytest.warns(UserWarning, match="a route that it missed"):
        _, p = found(data, sd.null_model(data), frequency=GRID[::5], draws=40, tail_budget=3000)
    assert p.method == "count"


def test_a_tiny_call_only_counts():
    assert p_values(blatant())["prior"].method == "count"


class Pickling(ThreadPoolExecutor):
    """Work goes as it would to another process."""

    def submit(self, *call):
        return super().submit(*cloudpickle.loads(cloudpickle.dumps(call)))


def test_the_result_is_the_same_on_an_executor_and_from_a_checkpoint(tmp_path, monkeypatch):
    options = {"modes": "empirical", "tail_budget": 2000}
    expected = sd.summary(blatant(checkpoint=tmp_path / "run", **options))
    with Pickling(1) as executor:
        assert sd.summary(blatant(executor=executor, **options)).equals(expected)
    monkeypatch.setattr(States, "score", None)
    assert sd.summary(blatant(checkpoint=tmp_path / "run", **options)).equals(expected)
    assert "tail_budget" in expected.method.iloc[0]


def test_ctrl_c_leaves_the_count(monkeypatch):
    def interrupt(self, states):
        raise KeyboardInterrupt

    monkeypatch.setattr(States, "score", interrupt)
    with pytest.warns(UserWarning, match="[Ii]nterrupted"):
        p = p_values(blatant(tail="splitting"))["prior"]
    assert (p.method, p.samples) == ("count", 20)


def test_a_statistic_with_a_plateau_gives_a_bound_and_says_why():
    def capped(power):
        highest = power.max(axis=-1)
        return np.where(highest > 12, 12, np.minimum(highest, 7))

    with pytest.warns(UserWarning, match="tie or a ceiling"):
        result = blatant(test=capped, tail="splitting", tail_budget=10_000)
    p = p_values(result)["prior"]
    assert p.is_bound
    assert p.value > 1e-4
    assert any("stopped short" in line for line in warnings_of(result))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tail": "count", "tail_floor": 1e-9}, "no effect"),
        ({"tail_floor": -9}, "between 0 and 1"),
        ({"tail_budget": 100}, "too few"),
        ({"tail_budget": 1e5}, "whole number"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        blatant(**options)
