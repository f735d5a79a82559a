"""What is printed fits a screen, says nothing twice, and never gives a bound as a value."""

import json
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, white_data
from threesd_bayes.cli.stored import text_of
from threesd_bayes.results.survey import SurveyResult
from threesd_bayes.words.relevance import matters
from threesd_bayes.words.signals import InStep
from threesd_bayes.words.stars import IndicatorMended

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STORED = sorted((Path(__file__).parent / "stored").glob("*.nc"))
PLAIN = white_data(count=40)
DATA = sd.RVData(PLAIN.time, PLAIN.rv + 12 * np.sin(2 * np.pi * PLAIN.time / 7.3), PLAIN.rv_err)
MODEL = sd.null_model(DATA)
FAST = {"frequency": GRID, "test": "max", **QUIET}


def assert_fits_a_screen(text):
    assert len(text.split()) <= 300
    assert len(text.splitlines()) <= 30
    sentences = [x for x in re.split(r"(?<=\.)\s+|\n", text) if len(x.split()) > 2]
    assert not [x for x, count in Counter(sentences).items() if count > 1]


@pytest.fixture(scope="module")
def found():
    return sd.search(DATA, MODEL, **FAST)


def surveyed(found, stars):
    table = pd.concat({f"star {n}": found.signals for n in range(stars)}, names=["star"])
    table = table.reset_index().assign(q_value=false_discovery_control(table["p_value"]))
    return SurveyResult(table, {f"bad {n}": f"Reason {n % 5}." for n in range(9)}, {}, {}, 1)


STUDIES = {
    "search": lambda found: found,
    "step": lambda found: found.steps[0],
    "survey": lambda found: surveyed(found, 50),
    "significance": lambda _: sd.significance(DATA, MODEL, draws=20, replicates=5, **FAST),
    "compare": lambda _: sd.compare(
        DATA,
        {"flat": MODEL, "sloped": sd.null_model(DATA, sd.nuisance.Polynomial(1))},
        draws=20,
        replicates=5,
        tail="count",
        **FAST,
    ),
    "calibrate": lambda _: sd.calibrate(DATA, MODEL, datasets=20, modes="prior", **FAST),
    "limits": lambda _: sd.detection_limits(
        PLAIN, sd.null_model(PLAIN), threshold=0.1, injections=10, stellar_mass=1, **FAST
    ),
}


@pytest.mark.parametrize("study", STUDIES)
def test_every_study_fits_a_screen_and_has_a_table(study, found, tmp_path):
    result = STUDIES[study](found)
    assert_fits_a_screen(sd.explain(result))
    assert_fits_a_screen(repr(result) if hasattr(result, "_account") else text_of(result))
    sd.export_summary(result, tmp_path / "rows.json")
    assert len(json.loads((tmp_path / "rows.json").read_text())) == len(sd.summary(result))


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_result_fits_a_screen(path):
    assert_fits_a_screen(sd.explain(sd.load(path)))


def test_the_search_of_the_readme_fits_a_screen():
    data = sd.example_data("hd164922").bin_nightly()
    text = sd.explain(found := sd.search(data, threshold=0.05, **QUIET))
    for step, log_factor in zip(found.steps, found.signals["log_bayes_factor"], strict=True):
        assert f"ln B = {log_factor:.1f}" in sd.explain(step)  # which is not the step's statistic
    assert_fits_a_screen(text)
    assert "accepted at p <= 0.05" in text.splitlines()[0]
    # The star's signal at 41.7 d must not be claimed at its daily alias of 0.974 d.
    assert found.signals.query("accepted")["period"].min() == pytest.approx(12.46, abs=0.01)


def test_a_bound_is_a_number_that_never_prints_as_one(found, tmp_path):
    sd.save(found, tmp_path / "found.nc")
    table, survey = sd.load(tmp_path / "found.nc").signals, surveyed(found, 1).signals
    assert table["upper_bound"].tolist() == [True, False] and table["p_value"].dtype == float
    tables = table, sd.summary(found), sd.summary(found.steps[0]), table.query("accepted"), survey
    for each in tables:
        for name in {"p_value", "p_prior", "q_value"} & set(each):
            for text in (repr(each[[name]]), each[[name]]._repr_html_().replace("&lt;", "<")):
                assert "< 0.0" in text
    assert "<" not in repr(table.query("not accepted")[["p_value"]])
    for ending in ("json", "csv", "tex"):
        sd.export_summary(found, tmp_path / f"rows.{ending}")
    for rows in (pd.read_json(tmp_path / "rows.json"), pd.read_csv(tmp_path / "rows.csv")):
        beside = rows.loc[0, "p_value":].iloc[:3].tolist()
        assert beside[:2] == [pytest.approx(table.loc[1, "p_value"]), True]
        assert beside[2].startswith("p < 0.0") and rows.loc[0, "upper_bound_prior"]
    assert "$<0.0" in (tmp_path / "rows.tex").read_text()


def test_a_q_value_is_a_bound_if_a_smaller_p_value_could_lower_it(found):
    """The third star's exact p-value borrows its q-value from the bound above it."""
    p, bound = np.array([0.01, 0.01, 0.009, 0.02, 0.6]), np.array([1, 1, 0, 0, 0], bool)
    q = false_discovery_control(p)
    table = pd.DataFrame({"star": list("abcde"), "p_value": p, "upper_bound": bound, "q_value": q})
    flagged = SurveyResult(table, {}, {}, {}, 1).signals["q_upper_bound"]
    assert flagged.tolist() == (false_discovery_control(np.where(bound, 1e-9, p)) != q).tolist()
    assert flagged[2] and not flagged[3]


@pytest.mark.parametrize(("p", "close"), [(0.009, True), (0.012, True), (0.004, False)])
def test_a_close_call_is_said_beside_its_planet(found, p, close):
    table = found.signals.copy()
    table.loc[1, ["p_value", "mcse", "upper_bound"]] = p, 0.0013, False
    changed = replace(found, signals=table)
    assert changed.signals["close_call"].tolist() == [close, False]
    assert ("signal1: a close call" in sd.explain(changed)) == close


def test_a_shared_doubt_is_said_once_and_names_stay_text(found):
    table = found.signals.assign(name=["<b>", "c\x1b"], accepted=True, flags="also in FWHM")
    changed = replace(found, signals=table)
    assert sd.explain(changed).count("also in FWHM") == 1
    assert "<b> and c\\x1b: also in FWHM." in repr(changed)
    assert "<b>" not in changed._repr_html_()


def test_peak_is_advised_only_where_it_is_taken():
    options = {"period": 7.3, "test": "max", **QUIET}
    found = sd.search(DATA, MODEL, threshold=0.1, **options)
    for text in (sd.explain(found), sd.explain(found.steps[0])):
        assert "does not pay for a search" in text and "peak=" not in text
    alone = sd.significance(DATA, MODEL, draws=4, replicates=5, tail="count", **options)
    assert "peak=" in sd.explain(alone)


@pytest.mark.parametrize(("filled", "said"), [(1, False), (60, True)])
def test_a_mended_indicator_is_mentioned_if_much_of_it_was(filled, said):
    notice = IndicatorMended("s", filled, 190)
    assert matters(InStep(2, notice).record()) == said
