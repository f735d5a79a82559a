"""Why the reverse pass is written here. The bridge's tests check it more widely."""

import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest
from celerite2 import backprop, terms

from threesd_bayes.core.kernels.gradient import log_likelihood

TIME = np.sort(np.random.default_rng(0).uniform(0, 30, 12))
LAG = np.abs(TIME[:, None] - TIME)


def exponentials(count):
    """Variances, decay rates, and the gradient of log|C| by the rates, by finite differences."""
    variance, rate = 1.0 + np.arange(count), 0.1 + 0.2 * np.arange(count)

    def log_determinant(rate):
        return np.linalg.slogdet(np.eye(len(TIME)) + np.exp(-LAG[..., None] * rate) @ variance)[1]

    steps = 1e-6 * np.eye(count)
    slopes = [(log_determinant(rate + h) - log_determinant(rate - h)) / 2e-6 for h in steps]
    return variance, rate, slopes


@pytest.mark.parametrize("states", [4, 5, 8])
def test_our_gradient_equals_finite_differences(states):
    variance, rate, expected = exponentials(states)
    own = np.column_stack([variance, 0 * rate, rate, 0 * rate])
    by_terms = log_likelihood(TIME, 0 * TIME, np.ones(len(TIME)), own)[3]
    np.testing.assert_allclose(-2 * by_terms[:, 2], expected, rtol=1e-6)


def celerite2_error(states):
    """The largest relative error of celerite2's gradient."""
    variance, rate, expected = exponentials(states)
    parts = (terms.RealTerm(a=a, c=c) for a, c in zip(variance, rate, strict=True))
    inputs = TIME, *terms.TermSum(*parts).get_celerite_matrices(TIME, np.ones(len(TIME)))
    d, w, s = (np.empty((len(TIME), *[states] * rank)) for rank in range(3))
    backprop.factor_fwd(*inputs, d, w, s)
    gradients = [np.zeros_like(x) for x in inputs]
    backprop.factor_rev(*inputs, d, w, s, 1 / d, np.zeros_like(w), *gradients)
    return np.abs(gradients[1] / expected - 1).max()


@pytest.mark.skipif(version("celerite2") != "0.3.3", reason="the claim is about celerite2 0.3.3")
def test_celerite2s_gradient_is_wrong_from_five_states():
    """Its wrong values change from run to run, as stray memory would: hence another process."""
    done = subprocess.run([sys.executable, __file__], capture_output=True, text=True, check=True)
    errors = np.array(done.stdout.split(), dtype=float)
    assert list(errors < 1e-3) == [True, True, True, False, False]


if __name__ == "__main__":
    print(*map(celerite2_error, range(2, 7)))
