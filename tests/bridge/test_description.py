import numpy as np
import pymc as pm

from threesd_bayes.bridge.model.description import prior_texts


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
