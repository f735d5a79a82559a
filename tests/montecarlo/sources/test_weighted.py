import numpy as np
import pytest
from scipy import stats

from threesd_bayes.compat import pareto_k
from threesd_bayes.core.mcmc.importance import Weighted
from threesd_bayes.montecarlo.sources.posterior import is_reliable

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("shape", [-0.3, 0.4, 1.1])
def test_pareto_k_finds_a_known_tail(shape):
    sample = stats.genpareto.rvs(shape, size=100_000, random_state=0)
    error = (1 + shape) / np.sqrt(3 * np.sqrt(len(sample)))
    assert pareto_k(sample / sample.sum()) == pytest.approx(shape, abs=4 * error)


def test_weights_on_a_few_points_are_not_trusted():
    points = np.random.default_rng(0).standard_normal((2000, 1))
    x = points[:, 0]
    for logs in (-(x**2), 0 * x, np.where(x > 0, 0, -np.inf), np.where(x > 0, -(x**2), np.nan)):
        assert is_reliable(Weighted.of(points, logs))
    for logs in (6 * x, 1e5 * x, np.nan * x):
        assert not is_reliable(Weighted.of(points, logs))
    for logs in (6 * x, 1e3 * x, 1e5 * x):
        assert pareto_k(Weighted.of(points, logs).weights) > 0.7
