"""The shortcuts of `calibrate`, each against the long way round."""

from unittest.mock import Mock

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import softmax

import threesd_bayes as sd
from threesd_bayes import noise, nuisance
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.sources import posterior
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.montecarlo.sources.posterior import Posterior
from threesd_bayes.montecarlo.sources.simulated import Empirical
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.studies.calibration import procedure

SIZE = 30
TIME = np.sort(np.random.default_rng(0).uniform(0, 60, SIZE))
LAG = np.abs(TIME[:, None] - TIME)
FREQUENCY = np.linspace(0.02, 0.5, 40)


def star(seed):
    rng = np.random.default_rng(seed)
    indicators = {"x": seed * np.sin(TIME / 3) + 0.3 * rng.standard_normal(SIZE)}
    return sd.RVData(TIME, 1 + 2 * rng.standard_normal(SIZE), 1.0, indicators=indicators)


def coloured(data):
    mean = nuisance.Offset(pm.Normal.dist(0, 0.7))
    sigma = pm.HalfNormal.dist(3)
    return sd.null_model(data, mean, noise.White(0) + noise.Exponential(sigma, timescale=2.0))


def student(data):
    with pm.Model() as model:
        mean, sigma = pm.Normal("offset", 0, 0.7), pm.HalfNormal("sigma", 3)
        pm.StudentT("rv", nu=4, mu=mean, sigma=sigma, observed=data.rv)
    return model


def joint(data):
    with pm.Model() as model:
        mean, sigma = pm.Normal("offset", 0, 0.7), pm.HalfNormal("sigma", 3)
        pm.Normal("x", 0, sigma / 2, observed=data.indicators["x"])
        pm.Normal("rv", mean, sigma, observed=data.rv)
    return model


def log_likelihood(build, data, training, offset, sigma):
    if build is student:
        rows = np.array([data.rv - offset[:, None], *(x + 0 * offset[:, None] for x in training)])
        return stats.t.logpdf(rows, 4, scale=sigma).sum(axis=(0, 2))
    if build is joint:
        other = stats.norm.logpdf(data.indicators["x"], 0, sigma / 2).sum()
        return other + stats.norm.logpdf(data.rv, offset[:, None], sigma).sum(axis=1)
    law = stats.multivariate_normal(cov=sigma**2 * np.exp(-LAG / 2) + np.eye(SIZE))
    return law.logpdf(data.rv - offset[:, None]) + sum(law.logpdf(x) for x in training)


def other_star(build, training_count=0):
    """An experiment on one star, and a second star as one of its simulated data sets."""
    first, second = star(1), star(2)
    own, others = 3 * np.random.default_rng(3).standard_normal((2, training_count, SIZE))
    detector = Detector(
        first,
        build(first),
        DetectorOptions(frequency=FREQUENCY, training=own if training_count else None),
    )
    others = others - (others.mean() if training_count else 0)
    ancillary_series = {"x": second.indicators["x"][None]} if build is joint else {}
    dataset = Replicates(
        second.rv[None], ancillary_series, others[None] if training_count else None
    )
    return Experiment(detector, GeneratingModel(detector)), second, dataset, others


@pytest.mark.parametrize(
    ("build", "training_count", "pool", "method"),
    [
        (coloured, 0, 8192, "reweighted"),
        (coloured, 2, 8192, "reweighted"),
        (coloured, 0, 40, "importance sampling"),
        (student, 0, 0, "importance sampling"),
        (student, 2, 0, "importance sampling"),
        (joint, 0, 0, "importance sampling"),
    ],
)
def test_posteriors_match_quadrature(build, training_count, pool, method, monkeypatch):
    monkeypatch.setattr(posterior, "_LARGEST_POOL", pool)
    experiment, data, dataset, training = other_star(build, training_count)
    (found,) = Posterior(experiment.generating, dict).draws_of_each(dataset, 2000, Seeds(0))
    assert found.method == method

    offset, sigma = np.linspace(-3, 3, 90), np.linspace(0.3, 6, 90)
    logs = np.array([log_likelihood(build, data, training, offset, each) for each in sigma])
    mass = softmax(logs + stats.norm.logpdf(offset, 0, 0.7) - sigma[:, None] ** 2 / 18)
    name = "exponential_sigma" if build is coloured else "sigma"
    # An offset that is taken as noise is drawn afresh for each replicate, and so has no draws here.
    for variable in experiment.generating.needs:
        draws, (grid, axis) = (
            found.values[variable],
            {"offset": (offset, 0), name: (sigma, 1)}[variable],
        )
        mean = mass.sum(axis) @ grid
        spread = np.sqrt(mass.sum(axis) @ (grid - mean) ** 2)
        error = spread * np.sqrt(1 / found.effective_draws + 1 / len(draws))
        assert draws.mean() == pytest.approx(mean, abs=4 * error)
        assert draws.std() == pytest.approx(spread, abs=3 * error)


@pytest.mark.parametrize(
    ("build", "training_count"), [(coloured, 0), (coloured, 2), (student, 0), (joint, 0)]
)
def test_a_data_set_gets_the_empirical_draws_of_a_model_built_on_it(
    build, training_count, monkeypatch
):
    # The fit's starts are ranked with the real second series, so only the optimum is the same.
    monkeypatch.setattr("threesd_bayes.core.fit.newton._TOLERANCE", 1e-10)
    experiment, data, dataset, training = other_star(build, training_count)
    fresh = Detector(
        data,
        build(data),
        DetectorOptions(frequency=FREQUENCY, training=training if len(training) else None),
    )
    expected = Empirical(GeneratingModel(fresh)).draws(20, Seeds(1)).values

    (shared,) = experiment.generating.observing_each(dataset)
    for generating in (shared, GeneratingModel(experiment.detector.rebuilt_on(dataset))):
        found = Empirical(generating).draws(20, Seeds(1)).values
        for name, values in expected.items():
            assert found[name] == pytest.approx(values, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("build", [coloured, student, joint])
def test_each_data_set_comes_from_its_own_draw(build):
    experiment, index = other_star(build)[0], np.array([2, 0, 1, 0, 2, 2])
    sigma = np.array([1e2, 1e4, 1e6])
    draws = {"offset": np.zeros(3), "sigma": sigma, "exponential_sigma": sigma}
    made = experiment.generating.one_of_each(draws, index, np.random.default_rng(0))
    for series in (made.series, *made.ancillary_series.values()):
        assert np.log10(series.std(axis=1)) == pytest.approx(np.log10(sigma[index]), abs=0.7)


def test_each_data_set_gets_its_own_bootstrap():
    experiment = other_star(coloured)[0]
    series = np.array([2, 6])[:, None] * np.random.default_rng(4).standard_normal((2, SIZE))
    batch = Replicates(series, {}, None)
    found = Empirical(experiment.generating).draws_of_each(batch, 200, Seeds(0))
    for i, each in enumerate(found):
        source = Empirical(GeneratingModel(experiment.detector.rebuilt_on(batch.take([i]))))
        expected = source.draws(200, Seeds(1)).values["exponential_sigma"]
        assert stats.ks_2samp(each.values["exponential_sigma"], expected).pvalue > 1e-3


def test_coarse_counts_give_uniform_p_values():
    """With 30 replicates no count reaches 1%, and still the rate there is 1%."""
    rng, count = np.random.default_rng(0), 20_000
    experiment = Mock(for_datasets=lambda own, some, *_: rng.random((len(own), len(some))))
    batch, stop = Replicates(np.zeros((count, 1)), {}, None), procedure.Stop(3, 30)
    counts = procedure.sequential(
        experiment, batch, [{}] * count, rng.random(count), stop, Seeds(0)
    )
    smoothed = counts.smoothed(rng)
    assert stats.kstest(smoothed, "uniform").pvalue > 1e-3
    assert stats.binomtest((smoothed <= 0.01).sum(), count, 0.01).pvalue > 1e-3
    assert counts.p_value.min() == 1 / 31
