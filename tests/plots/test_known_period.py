"""K2-131 at its transits' period, where the spots' noise would absorb part of the planet."""

import numpy as np
import pymc as pm
import pytest

import threesd_bayes as sd
from tests.plots.made_up import drawn
from threesd_bayes.compat import groups_of
from threesd_bayes.model.null.description import differences
from threesd_bayes.studies.search import stored_model

PERIOD = 0.3693038


@pytest.fixture(scope="module")
def analysed():
    data = sd.example_data("k2-131")
    model = sd.star_model(data, rotation_period=pm.Normal.dist(9.6, 0.5))
    size = {"draws": 4, "replicates": 2, "tail": "count", "random_seed": 1, "progressbar": False}
    return data, model, sd.significance(data, model, period=PERIOD, modes="prior", **size)


def test_the_fold_has_the_amplitude_of_a_fit_with_the_noise(analysed):
    data, model, idata = analysed
    best = sd.detect(data, model, test=sd.BayesFactor(period=PERIOD, eccentricity=0))
    for options in ({}, {"subtract_process": False}, {"period": PERIOD}):
        curve = drawn(sd.plot_phase(idata, **options))["orbit"].get_ydata()
        assert curve.max() == pytest.approx(best.amplitude, abs=0.2)  # its error is 1.4 m/s


def test_the_curve_leaves_the_stored_residuals(analysed):
    data, _, idata = analysed
    top, fit = sd.plot_data(idata)[0], groups_of(idata)["fit"]
    x, y = drawn(top)["rv pfs"].get_data()
    left = (fit["residuals"] - fit["process"]).values[data.instrument == "pfs"]
    assert y - np.interp(x, *drawn(top)["model"].get_data()) == pytest.approx(left, abs=1e-5)
    with pytest.raises(ValueError, match="between must be"):
        sd.plot_data(idata, between=(0, 10))


def test_the_report_has_no_panel_over_periods(analysed):
    labels = [ax.get_xlabel() for ax in sd.plot_report(analysed[2]).axes]
    assert len(labels) == 5 and "Period (d)" not in labels


def test_the_paragraph_gives_every_prior_in_numbers(analysed):
    text = sd.explain(analysed[2], methods=True)
    assert "rotation period, Normal(9.6, 0.5)" in text and f"at {PERIOD} d" in text
    assert not any(gap in text for gap in ("<constant>", "f()", "..."))


def test_a_star_model_is_built_again_from_its_arguments_unless_it_was_added_to(analysed):
    data, model, idata = analysed
    attrs = idata.attrs | stored_model.described(model)
    again = stored_model.rebuilt(data, attrs)
    assert not differences(again, attrs)
    with again:
        pm.Normal("more", 0, 1)
    with pytest.raises(ValueError, match="in more: it was added to"):
        stored_model.rebuilt(data, attrs | stored_model.described(again))
