import numpy as np
import pytest

from threesd_bayes.core.covariance.base import Semiseparable
from threesd_bayes.core.prediction import conditional, kernel_at

TERMS = np.array([[2, 0.1, 0.1, 0.8], [1, 0.3, 0.3, 0], [1.5, 0.75, 0.5, -0.2], [1, 0, 0.05, 0]])
RNG = np.random.default_rng(0)
TIME, WHITE = np.sort(RNG.uniform(0, 60, 40)), RNG.uniform(0.5, 1, 40)


def test_the_kernel_is_that_of_the_recursion():
    matrix = Semiseparable.of(TIME, WHITE[None], TERMS[None]).matrix()[0]
    assert kernel_at(TERMS, TIME[:, None] - TIME) + np.diag(WHITE) == pytest.approx(matrix)
    assert kernel_at(TERMS, np.array([1e5])) == pytest.approx(0)


def test_the_process_between_epochs_is_that_of_dense_algebra():
    at, series = np.linspace(-5, 70, 31), RNG.normal(size=(2, 40))
    across = kernel_at(TERMS, at[:, None] - TIME)
    solved = np.linalg.solve(kernel_at(TERMS, TIME[:, None] - TIME) + np.diag(WHITE), across.T)
    means, variance = conditional(TIME, WHITE, TERMS, series, at)
    assert means == pytest.approx(series @ solved)
    assert variance == pytest.approx(5.5 - np.diag(across @ solved))
