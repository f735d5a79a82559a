"""Files as their authors published them, against an independent record of the right reading."""

import csv
import json

import numpy as np
import pytest
from astropy.timeseries import LombScargle

from tests.shared_files import SHARED_DATA, shared_file
from threesd_bayes.data import read_rv

pytestmark = pytest.mark.filterwarnings("error")


def expectations(name="expected.csv"):
    if not (SHARED_DATA / name).exists():
        return [{"file": "expected.csv"}]  # one case, which skips with its reason
    with open(SHARED_DATA / name, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_matches(data, expected):
    assert len(data) == int(expected["rows"])
    assert len(data.instruments) == int(expected["instruments"])
    # The record is rounded to these places.
    assert np.ptp(data.time) == pytest.approx(float(expected["span_days"]), abs=1e-4)
    assert np.median(data.rv) == pytest.approx(float(expected["median_rv_ms"]), abs=1e-3)
    assert np.median(data.rv_err) == pytest.approx(float(expected["median_err_ms"]), abs=1e-3)


@pytest.mark.parametrize("expected", expectations(), ids=lambda row: row["file"])
def test_reading_matches_the_record(expected):
    data = read_rv(shared_file(expected["file"]), **json.loads(expected["options"] or "{}"))
    span = np.ptp(data.time)
    assert_matches(data, expected)

    residuals = data.rv.copy()
    for label in data.instruments:
        residuals[data.instrument == label] -= data.rv[data.instrument == label].mean()
    frequency = np.arange(1 / span, 0.9, 0.1 / span)
    peak = frequency[LombScargle(data.time, residuals, fit_mean=False).power(frequency).argmax()]
    assert peak == pytest.approx(1 / float(expected["top_period_days"]), abs=0.15 / span)


@pytest.mark.parametrize(
    ("name", "argument"),
    [
        ("alpha_cen_b.rdb", "rv_err="),
        ("hd41248.rdb", "rv_unit="),
        ("hd10180.kms.rv", "rv_unit="),
        ("challenge_1.rdb", "rv_unit="),
        ("proxima.csv", "rv="),
        ("pi_men_rvbank.csv", "rv="),
        ("paper_example/synthetic_rv_data.txt", "time_unit="),
    ],
)
def test_ambiguous_files_name_the_argument(name, argument):
    with pytest.raises(ValueError, match=argument):
        read_rv(shared_file(name))


def test_unused_instrument_column_is_pointed_out():
    with pytest.warns(UserWarning, match="instrument='Source'"):
        read_rv(shared_file("mu_ara_mrt.txt"))


@pytest.mark.parametrize(
    ("name", "options", "indicator"),
    [
        ("tau_ceti.vels", {}, "h_alpha"),
        ("pi_men_rvbank.csv", {"rv": "RV_mlc_nzp"}, "AIRMASS"),
        ("gj876_dace.rdb", {}, "prot_m08"),
        ("gj411_vizier.tsv", {}, "logRHK"),
    ],
)
def test_marks_for_missing_indicators(name, options, indicator):
    with pytest.raises(ValueError, match="missing at"):
        read_rv(shared_file(name), **options).indicator(indicator)


@pytest.mark.parametrize("expected", expectations("awkward/expected.csv"), ids=lambda r: r["file"])
def test_layouts_of_other_tools(expected):
    path = shared_file(f"awkward/{expected['file']}")
    options = json.loads(expected["options"] or "{}")
    if expected["file"] == "decimal_years_as_jd.csv":  # they could be days of TESS as well
        with pytest.raises(ValueError, match="time_unit='yr'"):
            read_rv(path)
        options["time_unit"] = "yr"
    assert_matches(read_rv(path, **options), expected)
