import warnings

import numpy as np
import pymc as pm
import pytest

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, coloured_data, sinusoid, white_data
from threesd_bayes import noise, nuisance
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.studies.significance.adequacy import prior_conflicts

SMALL = {"frequency": GRID, "modes": "prior", "draws": 2, "replicates": 5, "tail": "count", **QUIET}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("amplitude", [0, 8])
def test_a_right_model_gives_no_warning_with_or_without_a_planet(seed, amplitude):
    data = white_data(seed, amplitude)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        result = sd.significance(data, sd.null_model(data), **SMALL | {"frequency": None})
    assert result.attrs["warnings"] == "[]"


@pytest.mark.parametrize(
    ("data", "parts", "message"),
    [
        (white_data(count=150), {"noise": noise.White(0)}, "scatter of the data"),
        (white_data(), {"noise": noise.White(8)}, "scatter of the data"),
        (coloured_data(count=150), {}, "correlation of the data"),
        (white_data(), {"nuisance": nuisance.Offset(pm.Normal.dist(0, 1))}, "prior of 'offset'"),
        (white_data(), {"noise": noise.White(pm.LogNormal.dist(3, 0.3))}, "prior of 'jitter'"),
    ],
)
def test_a_misleading_null_is_warned_of(data, parts, message):
    with pytest.warns(UserWarning) as caught:
        result = sd.significance(data, sd.null_model(data, **parts), **SMALL)
    assert any(message in str(warning.message) for warning in caught)
    assert message in sd.explain(result)


@pytest.mark.parametrize("amplitude", [0, 210])
@pytest.mark.parametrize("errors", [np.full(50, 3.0), np.linspace(2, 4, 50)], ids=["same", "own"])
def test_honest_error_bars_do_not_conflict_with_the_prior_of_the_jitter(amplitude, errors):
    """Also once a giant planet, which set the width of that prior, is in the model."""
    time, rng = white_data(count=50).time, np.random.default_rng(0)
    series = sinusoid(time, amplitude) + rng.normal(0, errors, (20, 50))
    data = sd.RVData(time, series[0], errors)
    orbit = nuisance.Harmonics(pm.Normal.dist(5.3, 0.01), harmonics=(1,))
    wide = noise.White(pm.HalfNormal.dist(data.rv.std()))
    model = sd.null_model(data, orbit if amplitude else None, wide)
    generating = GeneratingModel(Detector(data, model, DetectorOptions(period=3.0)))
    assert not any(map(prior_conflicts, generating.observing_each(Replicates(series))))


def test_notes_tell_pivotal_from_differing_modes():
    data = white_data(amplitude=1.5)
    options = {"frequency": GRID, "draws": 200, "replicates": 10, **QUIET}
    pivotal = sd.significance(
        data, sd.null_model(data, noise=noise.White(error_bars=False)), **options
    )
    assert sd.summary(pivotal).note.str.contains("pivotal").all()
    model = sd.null_model(data, noise=noise.White(pm.Uniform.dist(0.5, 4)))
    raw = sd.significance(data, model, periodogram="gls", standardize=None, **options)
    assert "differs from empirical" in sd.summary(raw).note["prior"]


@pytest.mark.parametrize(("excess", "warned"), [(1.0, False), (1.2, True)])
def test_scatter_that_the_training_series_lack_is_warned_of(excess, warned):
    rng = np.random.default_rng(0)
    series = rng.standard_normal((6, 400))
    series /= series.std(axis=1, keepdims=True)
    data = sd.RVData(np.sort(rng.uniform(0, 400, 400)), excess * series[0])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        sd.significance(data, sd.null_model(data), training=series[1:], **SMALL)
    assert any("of the training series" in str(each.message) for each in caught) == warned
