"""Our mean, covariance and density of random models, against PyTensor's and PyMC's own.

We read each model with its numbers in narrow types. The reference is its twin in float64.
"""

import os

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile import Mode

from tests.model.grammar import RandomModel
from threesd_bayes.model.null.null import Null

SEEDS = range(*map(int, os.environ.get("THREESD_MODEL_SEEDS", "0:20").split(":")))
DRAWS = 3


def by_pytensor(outputs, inputs, values):
    """Each output at each draw, evaluated in Python with no rewrites."""
    with pytensor.config.change_flags(cxx=""), np.errstate(all="ignore"):
        function = pytensor.function(
            inputs, outputs, mode=Mode("py", "None"), on_unused_input="ignore"
        )
        rows = [function(*(x[i] for x in values)) for i in range(DRAWS)]
    return [np.array(column) for column in zip(*rows, strict=True)]


def assert_close(found, expected, tolerance):
    expected = np.asarray(expected)
    atol = tolerance * np.abs(expected[np.isfinite(expected)]).max(initial=1)
    np.testing.assert_allclose(np.broadcast_to(found, expected.shape), expected, 0, atol)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_model_is_read_as_pymc_reads_it(seed):
    ours, twin = RandomModel(seed, narrow=True), RandomModel(seed, narrow=False)
    print(twin.parts)  # shown if it fails
    null, model = Null(ours.data, ours.model), twin.model
    values, free = null.probe.first(DRAWS), model.free_RVs

    # A term in the covariance adds its prior's mean and covariance to the likelihood's.
    latent = {w: x for w, x in twin.linear.items() if w.name in [v.name for v in null.latent]}
    assert len(latent) == len(null.latent)
    covariance = twin.covariance + sum(b @ s @ b.T for b, _, s in latent.values())
    given = values | {w.name: np.tile(m, (DRAWS, 1)) for w, (_, m, _) in latent.items()}
    mean, covariance = by_pytensor([twin.mean, covariance], free, [given[v.name] for v in free])
    assert_close(null.mean(values), twin.unit * mean + twin.zero[twin.which], 1e-7)
    # The midpoint rule on 64 quantiles is short of a uniform's variance by 1 / 64^2.
    assert_close(null.covariance(values).matrix(), twin.unit**2 * covariance, 3e-4)

    points = null.joint.points(values | null.observations, DRAWS)
    unconstrained = null.joint.split(points)
    inputs = [model.rvs_to_values[v] for v in free]
    (density,) = by_pytensor(
        [pt.as_tensor(model.logp())], inputs, [unconstrained[v.name] for v in free]
    )
    # Without its rewrites PyMC underflows far out in a tail, and says nothing of those draws.
    known = density > -700
    assert_close(null.joint.log_density(points)[known], density[known], 1e-6)
