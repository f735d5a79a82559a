import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import threesd_bayes as sd
from tests.scenarios import white_data
from threesd_bayes.model.graph import batched as graph
from threesd_bayes.model.graph import operators

X = np.random.default_rng(0).normal(0, 30, (5, 900))


def batched(build, values=X):
    x = pt.tensor(shape=values.shape[1:])
    return graph.Batched([build(x)], {"x": x})({"x": values})[0]


def test_shortcuts_match_numpy():
    np.testing.assert_allclose(batched(pt.cos), np.cos(X), atol=1e-13)
    np.testing.assert_allclose(batched(pt.sin), np.sin(X), atol=1e-13)
    joined = batched(lambda x: pt.concatenate([np.ones(2), x]))
    np.testing.assert_array_equal(joined, np.hstack([np.ones((5, 2)), X]))
    stacked = batched(lambda x: pt.stack([x[3], 7.0]))
    np.testing.assert_array_equal(stacked, np.column_stack([X[:, 3], np.full(5, 7)]))


def test_integer_constants_are_not_divided_as_integers():
    found = batched(lambda x: pm.logp(pm.AsymmetricLaplace.dist(kappa=2, mu=0, b=1), x))
    np.testing.assert_allclose(found, stats.laplace_asymmetric.logpdf(X, 2), rtol=1e-6)


def test_a_batch_that_differs_from_pytensor_is_refused(monkeypatch):
    data = white_data()
    model = sd.null_model(data, sd.nuisance.Harmonics(pm.Normal.dist(20, 1)))
    monkeypatch.setattr(operators, "_cosine_or_sine", lambda function, which, angle: np.cos(angle))
    with pytest.raises(ValueError, match="comes out differently"):
        sd.detect(data, model)


def test_threads_do_not_mix_their_results():
    x = pt.tensor(shape=(900,))
    function = graph.Batched([pt.diag(x[:30])], {"x": x})
    batches = [np.tile(row, (200, 1)) for row in X] * 8
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda batch: function({"x": batch})[0], batches))
    finally:
        sys.setswitchinterval(interval)
    for batch, matrices in zip(batches, found, strict=True):
        assert (matrices == np.diag(batch[0, :30])).all()


def test_a_scan_with_several_lags_and_outputs_matches_a_loop():
    def build(x):
        def step(drive, older, old, gain):
            return gain * old - 0.3 * older + drive, old * drive

        start = {"initial": x[:2], "taps": [-2, -1]}
        both = pytensor.scan(step, [x[3:12]], [start, None], [x[2] / 100], return_updates=False)
        return pt.stack(both)

    state, products = [X[:, 0], X[:, 1]], []
    for drive in X[:, 3:12].T:
        products.append(state[-1] * drive)
        state.append(X[:, 2] / 100 * state[-1] - 0.3 * state[-2] + drive)
    np.testing.assert_allclose(batched(build), np.transpose([state[2:], products], (2, 0, 1)))
