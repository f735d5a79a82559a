import numpy as np
import pytest

from tests.core.problems import ERRORS, SIZE, TIME, problem, simulate
from threesd_bayes.core.covariance.base import Semiseparable
from threesd_bayes.core.fit import derivatives
from threesd_bayes.core.fit.derivatives import Differentiator, NoiseSlopes
from threesd_bayes.core.fit.least_squares import misfit
from threesd_bayes.core.fit.optimizer import Optimizer

INSTRUMENT = np.arange(SIZE) % 3


def test_parameters_that_move_different_numbers_share_an_evaluation():
    """Three jitters, then a variance, and a period that sets both the damping and a jitter."""
    sizes = []

    def covariance(points):
        sizes.append(len(points))
        white = ERRORS**2 + points[:, INSTRUMENT] ** 2 + (INSTRUMENT == 0) * points[:, 4:] ** 2
        terms = np.stack([points[:, 3] ** 2, 0 * points[:, 3], points[:, 4], points[:, 4] ** 3], 1)
        return Semiseparable.of(TIME, white, terms[:, None])

    null, steps = problem(covariance=covariance), 1e-7 * np.arange(1, 6)
    points = null.draws[20:24]
    slopes = NoiseSlopes(null, np.diag(steps))
    _, d_white, d_terms = slopes(points)
    assert sizes[-1] == 3 * len(points)
    assert list(slopes.of_white) == [0, 1, 2, 4]
    masks = np.equal.outer([0, 1, 2, 0], INSTRUMENT)
    np.testing.assert_allclose(d_white, 2 * points[:, [0, 1, 2, 4], None] * masks, atol=1e-5)
    expected = np.zeros((4, 5, 4))
    expected[:, 3, 0], expected[:, 4, 2], expected[:, 4, 3] = (
        2 * points[:, 3],
        1,
        3 * points[:, 4] ** 2,
    )
    np.testing.assert_allclose(d_terms, expected, atol=1e-5)


@pytest.mark.parametrize("kind", ["diagonal", "semiseparable", "stationary"])
def test_the_kernel_in_blocks_agrees_with_differences_of_the_fit(kind, monkeypatch):
    monkeypatch.setattr(derivatives, "_BLOCK_ENTRIES", 1)
    null, series = problem(kind), simulate(35, kind)
    points, differentiator = null.draws[:35], Differentiator(null, null.noise_index)
    fit = Optimizer(null).solve(series, points, None)
    fused = differentiator.fused(points, series - 3, 0, 0)
    np.testing.assert_allclose(fused.loss, misfit(fit), rtol=1e-9)
    slow = differentiator.of_fit(points, fit, False)[0]
    np.testing.assert_allclose(fused.gradient, slow, rtol=1e-3, atol=1e-3)
