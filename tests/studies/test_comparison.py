"""`compare`, from the posteriors that go in to the files that come out."""

import json

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import threesd_bayes as sd
from tests.plots.made_up import drawn
from tests.scenarios import GRID, QUIET, coloured_data, exponential, sinusoid
from threesd_bayes import noise
from threesd_bayes.compat import USES_DATATREE

pytestmark = pytest.mark.filterwarnings(
    "ignore:Generator", "ignore:Detector", "ignore:The null model cannot"
)
RED = coloured_data()
DATA = sd.RVData(RED.time, RED.rv + sinusoid(RED.time, 3.0, 40), RED.rv_err)
SMALL = {"frequency": GRID, "draws": 40, "replicates": 2, "tail": "count", **QUIET}


@pytest.fixture(scope="module")
def models():
    return {"white": sd.null_model(DATA), "=red_1": sd.null_model(DATA, noise=noise.Exponential())}


@pytest.fixture(scope="module")
def posteriors(models):
    options = SMALL | {"modes": "posterior", "log_densities": True}
    return {name: sd.significance(DATA, model, **options) for name, model in models.items()}


@pytest.fixture(scope="module")
def found(models, posteriors):
    return sd.compare(DATA, models, idata=posteriors, **SMALL)


def test_each_generator_draws_from_the_posterior_that_was_given(found, posteriors):
    for (generator, _), result in found.results.items():
        assert result["posterior"]["jitter"].equals(posteriors[generator]["posterior"]["jitter"])
        assert sd.summary(result).index.tolist() == ["posterior"]


def test_the_scores_are_those_of_arviz(found, posteriors):
    for name, posterior in posteriors.items():
        own = az.loo(posterior, var_name="rv")
        score = own.elpd if USES_DATATREE else own.elpd_loo
        assert found.loo.loc[name, "elpd_loo"] == pytest.approx(score)
    assert "'=red_1' predicts the data best" in sd.explain(found)
    assert found.details.loc[("white", "=red_1", "posterior"), "elpd_diff"] < -4


def test_the_score_of_a_null_without_parameters_is_its_closed_form():
    covariance, nulls = exponential(DATA.time) + np.eye(len(DATA)), {}
    for name, matrix in {"red": covariance, "white": np.diag(np.diag(covariance))}.items():
        with pm.Model() as nulls[name]:
            pm.MvNormal("rv", np.zeros(len(DATA)), matrix, observed=DATA.rv)
    precision = np.linalg.inv(covariance)
    left_out = stats.norm.logpdf(
        precision @ DATA.rv / np.diag(precision), 0, np.diag(precision) ** -0.5
    )
    scores = sd.compare(DATA, nulls, **SMALL).loo["elpd_loo"]
    assert scores["red"] == pytest.approx(left_out.sum())
    assert scores["white"] == pytest.approx(stats.norm.logpdf(DATA.rv, 0, np.sqrt(5)).sum())


def test_a_bound_is_marked_wherever_it_shows(found, tmp_path):
    assert found.upper_bound.loc["white", "white"] and not found.upper_bound.loc["=red_1", "white"]
    assert 0 < found.table.loc["white", "white"] < 0.2
    bounds = found.upper_bound.values.sum()
    assert str(found.table).count("<") == found.table._repr_html_().count("&lt;") == bounds
    assert found.nulls.loc["white", "p_posterior"].startswith("<")
    sd.export_summary(found, tmp_path / "c.json")
    rows = json.loads((tmp_path / "c.json").read_text())
    assert sum(row["upper_bound"] for row in rows) == bounds
    assert rows[0]["elpd_loo"] == found.loo.loc["white", "elpd_loo"]
    assert drawn(sd.plot_comparison(found)[0])["own white posterior"].get_marker() == "<"


@pytest.mark.parametrize("name", ["c.nc", "c.zarr"])
def test_it_loads_as_it_was_saved(found, tmp_path, name):
    sd.save(found, tmp_path / name)
    loaded = sd.load(tmp_path / name)
    assert sd.summary(loaded).equals(found.details)
    assert (repr(loaded), sd.explain(loaded)) == (repr(found), sd.explain(found))


def test_every_null_can_be_held_to_one_peak(models):
    periods = sd.compare(DATA, models, peak=7.0, **SMALL).details["period"]
    assert (abs(1 / periods - 1 / 7) < 1.5 / np.ptp(DATA.time)).all()


def test_a_posterior_of_another_model_is_refused(models, posteriors):
    with pytest.raises(ValueError, match="idata"):
        sd.compare(DATA, models, idata={"=red_1": posteriors["white"]}, **SMALL)
    with pytest.raises(ValueError, match="by the name of its model"):
        sd.compare(DATA, models, idata=posteriors["white"], **SMALL)
