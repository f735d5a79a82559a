"""Files as their authors published them, against an independent record of the right reading."""

import csv
import json

import numpy as np
import pytest
from astropy.timeseries import LombScargle

from benchmarks.public import data_file
from tests.shared_files import shared_file
from threesd_bayes.data import read_rv

pytestmark = pytest.mark.filterwarnings("error")


# The options, a summary (see `assert_matches`), and the highest Lomb-Scargle peak in days.
PUBLISHED = [
    (
        "alpha_cen_b.rdb",
        {"rv_err": "realistic RV error (km/s)"},
        (459, 1, 1230.5557, -22709.382, 1.001),
        439.4842,
    ),
    ("51peg_cds/table1.dat", {}, (639, 6, 7237.3934, -26.8, 2.52), 4.2307),
    ("51 Peg_ELODIE.rdb", {}, (165, 1, 3750.7614, -33257.985, 7.088), 4.231),
    ("corot7.txt", {}, (177, 1, 1188.8845, 30.55, 1.9), 23.4032),
    ("hd41248.rdb", {"rv_unit": "km/s"}, (228, 1, 4822.9231, 3527.745, 1.315), 25.5994),
    ("gj581.txt", {}, (238, 1, 2542.9148, -0.4, 1.1), 5.3682),
    ("tau_ceti.vels", {}, (998, 1, 7089.8017, 0.0, 1.32), 19.1979),
    ("hd219134.tbl", {}, (113, 1, 3643.0553, -2.714, 0.949), 2023.9196),
    ("mu_ara_mrt.txt", {"instrument": "Source"}, (380, 4, 6317.5886, -20.1, 2.65), 644.6519),
    ("gj411_vizier.tsv", {}, (155, 1, 2409.7302, -84612.4, 1.3), 2409.7302),
    (
        "proxima.csv",
        {"time": "days", "rv": "val", "rv_err": "se"},
        (334, 1, 7118.743, -0.02, 1.16),
        1873.3534,
    ),
    ("hd10180.kms.rv", {"rv_unit": "km/s"}, (190, 1, 2428.1945, 35529.4, 0.525), 49.7581),
    ("hd40307.vels", {}, (129, 1, 877.7414, 31331.9, 0.35), 20.4126),
    ("sun.txt", {}, (497, 1, 1093.7318, -19.358, 0.131), 1093.7318),
    ("k2-24.csv", {}, (32, 1, 100.8912, -0.442, 1.706), 1.5989),
    ("gj876_dace.rdb", {}, (51, 1, 1365.1607, -1473.673, 0.923), 60.9447),
    ("pi_men_rvbank.csv", {"rv": "RV_mlc_nzp"}, (553, 1, 6183.8853, -30.544, 1.289), 1818.7898),
    ("challenge_1.rdb", {"rv_unit": "km/s"}, (492, 1, 1500.0861, -0.477, 0.666), 416.6906),
]
SUMMARY = ("rows", "instruments", "span_days", "median_rv_ms", "median_err_ms")


def invented(folder):
    """The record of a folder of invented files, which have no public address."""
    try:
        with open(data_file(f"{folder}/expected.csv"), encoding="utf-8") as file:
            return [row | {"file": f"{folder}/{row['file']}"} for row in csv.DictReader(file)]
    except FileNotFoundError:
        return [{"file": f"{folder}/expected.csv"}]  # one case, which skips with its reason


def assert_matches(data, rows, instruments, span, median_rv, median_error):
    assert (len(data), len(data.instruments)) == (rows, instruments)
    # The record is rounded to these places.
    assert np.ptp(data.time) == pytest.approx(span, abs=1e-4)
    assert np.median(data.rv) == pytest.approx(median_rv, abs=1e-3)
    assert np.median(data.rv_err) == pytest.approx(median_error, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "summary", "period"), PUBLISHED, ids=[row[0] for row in PUBLISHED]
)
def test_reading_matches_the_record(name, options, summary, period):
    data = read_rv(shared_file(name), **options)
    span = np.ptp(data.time)
    assert_matches(data, *summary)

    residuals = data.rv.copy()
    for label in data.instruments:
        residuals[data.instrument == label] -= data.rv[data.instrument == label].mean()
    frequency = np.arange(1 / span, 0.9, 0.1 / span)
    peak = frequency[LombScargle(data.time, residuals, fit_mean=False).power(frequency).argmax()]
    assert peak == pytest.approx(1 / period, abs=0.15 / span)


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


def test_instruments_that_only_a_note_names():
    assert read_rv(shared_file("mu_ara_mrt.txt")).instruments == ("11", "12", "14", "15")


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


@pytest.mark.parametrize(
    "expected",
    invented("awkward") + invented("misread") + invented("refused"),
    ids=lambda row: row["file"],
)
def test_layouts_of_other_tools(expected):
    path = shared_file(expected["file"])
    options = json.loads(expected["options"] or "{}")
    if path.name == "decimal_years_as_jd.csv":  # they could be days of TESS as well
        with pytest.raises(ValueError, match="time_unit='yr'"):
            read_rv(path)
        options["time_unit"] = "yr"
    assert_matches(read_rv(path, **options), *(float(expected[key]) for key in SUMMARY))
