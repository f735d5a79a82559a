import numpy as np
import pymc as pm
import pytest

import threesd_bayes as sd
from tests.scenarios import white_data
from threesd_bayes.model.graph.printing import describe
from threesd_bayes.model.null.description import fixed_texts, model_text, prior_texts, same_text


def test_every_kind_of_prior_has_a_text_and_short_arrays_are_listed():
    a = np.array([1.0, 2, 3])
    with pm.Model() as model:
        pm.Normal("normal", pm.Data("centres", a), 1)
        pm.Exponential("exponential", 1 / 20)
        pm.NormalMixture("mixture", w=a / 6, mu=a, sigma=a)
        pm.Truncated("truncated", pm.Gamma.dist(a, 1), lower=0.5)
        pm.GaussianRandomWalk("walk", 0, 1, init_dist=pm.Normal.dist(), steps=4)
        pm.MvNormal("vector", a, np.eye(3))
        pm.LKJCholeskyCov("factor", n=3, eta=2, sd_dist=pm.Exponential.dist(1))
        pm.ZeroSumNormal("balanced", 1, shape=3)
        pm.CustomDist("own", a, logp=lambda value, a: -(value**2))
        pm.Interpolated("table", a, a)
        pm.Flat("flat")
    texts = prior_texts(model)
    assert list(texts) == [variable.name for variable in model.free_RVs]
    assert texts["normal"] == "Normal([1, 2, 3], 1)"
    assert texts["exponential"] == "Exponential(mean 20)"
    assert texts["mixture"].endswith(", Normal([1, 2, 3], [1, 2, 3]))")


@pytest.mark.parametrize(
    ("prior", "text"),
    [
        (pm.Normal.dist(2459232.1708, 0.0016), "Normal(2459232.1708, 0.0016)"),
        (pm.Normal.dist(2459232.17081234, 0.5), "Normal(2459232.17081234, 0.5)"),
        (pm.Uniform.dist(18.8795, 18.8796), "Uniform(18.8795, 18.8796)"),
        (pm.Normal.dist(-31234 - 1 / 3, 20 / 3), "Normal(-31234.333, 6.667)"),
        (pm.LogNormal.dist(np.log(23), 0.001), "LogNormal(3.135494, 0.001)"),
        (pm.Normal.dist(-1 / 30, 200 / 3), "Normal(-0.03333, 66.67)"),
        (pm.Gamma.dist(2, 0.3), "Gamma(2, rate 0.3)"),
        (pm.Exponential.dist(scale=3), "Exponential(mean 3)"),
    ],
)
def test_typed_numbers_keep_their_digits_and_computed_ones_resolve_the_width(prior, text):
    assert describe(prior) == text


def test_texts_agree_unless_a_digit_differs():
    assert same_text("HalfNormal(0, 2.346)", "HalfNormal(0, 2.345678901234)")  # both computed
    assert not same_text("Normal(18.88, 1)", "Normal(18.8795529, 1)")
    assert not same_text("Normal(2459232.170812, 1)", "Normal(2459232.170813, 1)")
    assert not same_text("Normal(1, 2)", "Uniform(1, 2)")


def test_fixed_elements_are_stated():
    b = sd.nuisance.Keplerian(6.3980436, eccentricity=0, transit_time=2458517.6901, name="b")
    c = sd.nuisance.Keplerian(412.75, 0.31, phase=0, epoch=2458001.25, name="c")
    model = sd.null_model(white_data(), b + c)
    assert fixed_texts(model) == {
        "b_eccentricity": "0",
        "b_period": "6.3980436",
        "b_transit_time": "2458517.6901",
        "c_eccentricity": "0.31",
        "c_epoch": "2458001.25",
        "c_period": "412.75",
        "c_phase": "0",
    }
    assert "b_period = 6.3980436" in model_text(model).splitlines()
