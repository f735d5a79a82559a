"""The recommended null gives one result for one seed, however its replicates are run."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, active_data
from threesd_bayes.montecarlo.experiment import Experiment


def statistics(**options):
    data = active_data()
    sizes = {"draws": 10, "replicates": 5, "tail": "count", "modes": ("prior", "empirical")}
    model, test = sd.star_model(data, 45), "likelihood-ratio"
    result = sd.significance(data, model, frequency=GRID, test=test, **sizes | QUIET | options)
    return [result[f"{name}_predictive"].statistic for name in ("prior", "empirical_prior")]


def test_alone_on_an_executor_and_from_a_checkpoint(tmp_path, monkeypatch):
    alone = statistics()
    with ThreadPoolExecutor(2) as pool:
        pooled = statistics(executor=pool, checkpoint=tmp_path / "run.db")
    monkeypatch.delattr(Experiment, "test")  # so that no replicate can be computed again
    stored = statistics(checkpoint=tmp_path / "run.db", random_seed=None)
    np.testing.assert_allclose(pooled, alone, rtol=1e-12)
    np.testing.assert_allclose(stored, alone, rtol=1e-12)
