"""What a part means survives every way of copying a model."""

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.model.fgraph import clone_model

import threesd_bayes as sd
from tests.scenarios import GRID, coloured_data
from threesd_bayes import noise, nuisance
from threesd_bayes.model.build import build_model
from threesd_bayes.model.null.editing import with_term
from threesd_bayes.model.null.null import Null
from threesd_bayes.words.notice import Kind

PLAIN = coloured_data(amplitude=3, count=40)
DATA = sd.RVData(PLAIN.time, PLAIN.rv, PLAIN.rv_err, indicators={"s": np.cos(PLAIN.time)})
OPTIONS = {"frequency": GRID, "periodogram": "lomb-scargle"}


Remark = Kind("Remark", "", "A remark.")


@pytest.fixture(scope="module")
def model():
    mean = nuisance.Indicator("s", synthetic=True) + nuisance.Harmonics(31.0, (1,))
    mean += nuisance.GaussianProcess(noise.Rotation(pm.Normal.dist(23, 1), 2.0, 1.0, 1.0, 0.5))
    return build_model(DATA, mean, noise.Exponential(0.5, 2.0), [Remark()])


@pytest.mark.parametrize(
    "copy",
    [
        pm.Model.copy,
        clone_model,
        lambda model: pm.do(model, {}),
        lambda model: pm.observe(model, {"rv": DATA.rv}),
        lambda model: cloudpickle.loads(cloudpickle.dumps(model)),
        lambda model: with_term(DATA, model, lambda: pt.as_tensor(1e-9 * np.sin(DATA.time))),
    ],
)
def test_a_copy_means_the_same(model, copy):
    null = Null(DATA, other := copy(model))
    assert null.subtracts_a_process
    assert list(null.ancillary) == ["centred_s"]
    assert [str(notice) for notice in null.notices] == ["A remark."]
    periods = null.rotation_periods({"rotation_period": np.array([22.0, 24.0])})
    assert np.sort(periods).tolist() == [[22, 31], [24, 31]]
    first, second = (sd.detect(DATA, each, **OPTIONS).statistic for each in (model, other))
    assert first == pytest.approx(second, rel=1e-4)
    with pytest.raises(ValueError, match="'time' differs"):
        Null(sd.RVData(DATA.time + 1, DATA.rv, DATA.rv_err), other)


def test_a_period_that_is_fixed_later_is_still_the_rotation(model):
    null = Null(DATA, pm.do(model, {"rotation_period": 25.0}))
    assert np.sort(null.rotation_periods({})).tolist() == [[25, 31]]


def test_an_orbit_is_no_rotation():
    model = sd.null_model(DATA, nuisance.Keplerian(7.0, 0))
    assert Null(DATA, model).rotation_periods({}).shape == (1, 0)
