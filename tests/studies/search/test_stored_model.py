"""Whether a model is the one that a stored search started from."""

import json
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest

import threesd_bayes as sd
from tests.scenarios import white_data
from threesd_bayes.results.provenance import versions
from threesd_bayes.studies.search import stored_model

DATA = white_data(count=30)


def by_hand(transit=2457582.9, period=3.0):
    with pm.Model() as model:
        phase = 2 * np.pi * (DATA.time - pm.Normal("transit", transit, 0.01)) / period
        pm.Normal("rv", pm.HalfNormal("K", 5) * pm.math.sin(phase), 1, observed=DATA.rv)
    return model


def test_the_same_software_knows_a_model_by_its_whole_graph():
    attrs = stored_model.described(by_hand())
    stored_model.require_same(DATA, by_hand(), attrs)
    for other, name in [(by_hand(transit=2457582.91), "transit"), (by_hand(period=3.00001), "rv")]:
        with pytest.raises(ValueError, match=rf"differs from that of the search, in {name}\."):
            stored_model.require_same(DATA, other, attrs)


def test_other_software_knows_it_by_every_digit_of_its_priors():
    attrs = stored_model.described(by_hand())
    attrs["model_fingerprints"] = json.dumps({"software": "another", "variables": {}})
    stored_model.require_same(DATA, by_hand(), attrs)
    with pytest.raises(ValueError, match=r"in transit\."):
        stored_model.require_same(DATA, by_hand(transit=2457582.91), attrs)


def test_format_3_knows_it_by_pymcs_printout():
    attrs = {"model": by_hand().str_repr(), "versions": json.dumps(versions())}
    stored_model.require_same(DATA, by_hand(), attrs)
    with pytest.raises(ValueError, match=r"in transit\."):
        stored_model.require_same(DATA, by_hand(transit=57582.9), attrs)


def test_a_model_that_is_built_again_from_its_call_is_the_same():
    planet = sd.nuisance.Keplerian(pm.Uniform.dist(4, 4.5), 0, amplitude=np.array([1, 2]))
    noise = sd.noise.Exponential(pm.LogNormal.dist(0, 1), 8)
    for model in (sd.null_model(DATA, planet, noise), sd.star_model(DATA, 23)):
        attrs = stored_model.described(model)
        assert stored_model.described(stored_model.rebuilt(DATA, attrs)) == attrs


def test_a_test_is_known_by_the_digits_that_its_format_stored():
    def test(transit):
        return sd.BayesFactor(transit_time=pm.Normal.dist(transit, 0.01))

    def step(transit, **attrs):
        priors = sd.BayesFactor().priors() | {"transit_time": f"Normal({transit}, 0.01)"}
        return SimpleNamespace(attrs={"settings": json.dumps({"planet_priors": priors}), **attrs})

    stored_model.require_same_test(test(2457582.9), [step("2.46e+06")])
    with pytest.raises(ValueError, match="not the test of this search"):
        stored_model.require_same_test(test(2457584.4), [step("2457582.9", fixed="{}")])
