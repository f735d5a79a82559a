"""A full covariance past the limit is refused before it is made."""

import tracemalloc

import numpy as np
import pymc as pm
import pytest

import threesd_bayes as sd
from threesd_bayes import noise
from threesd_bayes.model.null.null import Null

SIZE = 3000
TIME = np.arange(float(SIZE))
DATA = sd.RVData(TIME, np.random.default_rng(0).standard_normal(SIZE), 1.0)


def assert_refused_early(call, name):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{name} needs a full covariance matrix"):
            call()
        assert tracemalloc.get_traced_memory()[1] < 8 * SIZE**2 / 2  # half of one such matrix
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("part", [noise.QuasiPeriodic(), noise.Periodic(), noise.AR(1)], ids=repr)
def test_a_part_refuses(part):
    assert_refused_early(lambda: sd.null_model(DATA, noise=part), "This noise")


def kernel():
    return pm.gp.cov.Matern32(1, pm.LogNormal("scale"))


def marginal():
    pm.gp.Marginal(cov_func=kernel()).marginal_likelihood("v", TIME[:, None], DATA.rv, 1.0)


def latent():
    pm.Normal("v", pm.gp.Latent(cov_func=kernel()).prior("f", TIME[:, None]), 1, observed=DATA.rv)


def summed():
    pm.Normal("v", pm.Normal("steps", shape=SIZE).cumsum(), 1, observed=DATA.rv)


def walk():
    steps = pm.GaussianRandomWalk("steps", init_dist=pm.Normal.dist(), shape=SIZE)
    pm.Normal("v", steps, 1, observed=DATA.rv)


@pytest.mark.parametrize(
    ("recipe", "name"),
    [(marginal, "'v'"), (latent, "'f_rotated_'"), (summed, "'steps'"), (walk, "'steps'")],
)
def test_a_model_written_by_hand_is_refused_by_name(recipe, name):
    with pm.Model() as model:
        recipe()
    assert_refused_early(lambda: Null(DATA, model), name)
