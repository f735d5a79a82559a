"""Doing what a message says gives the right data."""

import gzip
import warnings

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time

from tests.data.samples import ERR, RV, TIME, assert_is_sample, rows
from tests.data.test_tools import BYTES, DETAILS, FIXED, HEADS
from threesd_bayes.data import RVData, read_rv

pytestmark = pytest.mark.filterwarnings("error")

HEAD = "t,rv,err\n"
CSV = HEAD + rows()
KMS = rows(scale=1000)
JD = np.array(TIME)
ISO = Time(TIME, format="jd", precision=6).isot
BARE = {"rv_err": False}


def table(times=TIME, rv=RV, err=ERR, head=HEAD):
    return head + "".join(f"{t},{v},{e}\n" for t, v, e in zip(times, rv, err, strict=True))


def complaints(path, **options):
    """The refusal, or else the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            read_rv(path, **options)
        except ValueError as error:
            return str(error)
    return " ".join(str(warning.message) for warning in caught)


MIXED = table(rv=np.array(RV) / 1000, head="")
GROUPED = "t,rv,err,ref\n" + rows("{t},{v},{e},HARPS") + rows("{t},{v},{e},PFS", offset=-50)
POSITIONS = "time=, rv= and rv_err= as positions"
# The file, the words of advice, and the arguments that follow it.
ARGUMENTS = [
    ("x,rv,err\n" + rows(), "Pass time= with one of 'x'", {"time": "x"}),
    ("x,rv,err\n" + rows(), "or with a position from 0", {"time": 0}),
    ("err,rv,x\n" + rows("{e},{v},{t}"), "or with a position from 0", {"time": 2}),
    ("t,y,err\n" + rows(), "Pass rv= with one of", {"rv": "y"}),
    ("bjd,rjd,rv,err\n" + rows("{t},{i},{v},{e}"), "for example time='bjd'", {"time": "bjd"}),
    ("t,rvA,e_rvA,rvB,e_rvB\n" + rows("{t},{v},{e},{i},9"), "example rv='rvA'", {"rv": "rvA"}),
    ("t,rv,rv_corr,err\n" + rows("{t},{v},{i},{e}"), "example rv='rv'", {"rv": "rv"}),
    ("t,rv,e_rv,rv_err\n" + rows("{t},{v},{e},9"), "example rv_err='e_rv'", {"rv_err": "e_rv"}),
    ("t,rv,err,tel,set\n" + rows("{t},{v},{e},{tel},{i}"), "Choose one", {"instrument": "tel"}),
    ("t,rv,fwhm,err\n" + rows("{t},{v},7,{e}"), "rv_err= with its name", {"rv_err": "err"}),
    ("t,rv,fwhm,err\n" + rows("{t},{v},7,{e}"), "rv_err=False if", BARE),
    ("t,rv,q,x\n" + rows("{t},{v},{e},7"), "pass rv_err='q'", {"rv_err": "q"}),
    ("t,rv,q,x\n" + rows("{t},{v},7,7"), "rv_err=False confirms", BARE),
    ("t,rv,err,x\n" + rows("{t},{v},nan,{e}"), "another column as rv_err=", {"rv_err": "x"}),
    ("t,x,velocity\n" + rows(), "pass both as rv= and rv_err=", {"rv": 1, "rv_err": 2}),
    (HEAD + rows("{t},{v},0"), "rv_err=False if", BARE),
    ("t,y,err,rv,e_rv\n" + rows("{t},{v},{e},nan,1"), "Check time= and rv=", {"rv": "y"}),
    ("t,x,rv,err\n" + rows("nan,{t},{v},{e}"), "Pass another as time=", {"time": "x"}),
    (rows("{v},{e},{t}"), POSITIONS, {"time": 2, "rv": 0, "rv_err": 1}),
    (rows("{t},{t},{v},{e}"), POSITIONS, {"time": 0, "rv": 2, "rv_err": 3}),
    (rows("{v},{t}"), "rv_err=False if", {"time": 1, "rv": 0, **BARE}),
    ("rv err t x\n" + rows("{v} {e} {t}"), POSITIONS, {"time": 2, "rv": 0, "rv_err": 1}),
    (KMS, "Pass rv_unit='km/s'", {"rv_unit": "km/s"}),
    (rows("{t},{v}", scale=1000), "Pass rv_unit='km/s'", {"rv_unit": "km/s", **BARE}),
    ("# RV in km/s\n# RV in m/s\n" + rows(), "Pass rv_unit='m/s'", {"rv_unit": "m/s"}),
    ("t,rv,err\nd,mag,m/s\n" + rows(), "Pass rv_unit='m/s'", {"rv_unit": "m/s"}),
    (MIXED, "rv_unit= and rv_err_unit=", {"rv_unit": "km/s", "rv_err_unit": "m/s"}),
    ("time [s],rv,err\n" + rows(), "time_unit='d'", {"time_unit": "d"}),
    (table(JD * 86_400), "time_unit='d', 'h' or 's'", {"time_unit": "s"}),
    ("t,x,rv,err\n" + rows("9999999{i},{t},{v},{e}"), "another column as time=", {"time": "x"}),
]


@pytest.mark.parametrize(("text", "advice", "options"), ARGUMENTS, ids=range(len(ARGUMENTS)))
def test_passing_the_argument(save, text, advice, options):
    path = save(text)
    assert advice in complaints(path) != ""
    data = read_rv(path, **options)
    if options.get("rv_err") is False:
        assert data.rv_err is None
        data = RVData(data.time, data.rv, ERR)
    assert_is_sample(data)


@pytest.mark.parametrize(
    ("text", "wrong", "advice", "right"),
    [
        (CSV, {"rv": "x"}, "Pass one of 't', 'rv', 'err'", {"rv": "rv"}),
        (CSV, {"time": 0, "rv": 0}, "Pass a column each", {"time": 0, "rv": 1}),
        (CSV, {"rv_unit": "kg"}, "Pass 'm/s' or", {"rv_unit": "m/s"}),
        (CSV, {"time_unit": "kg"}, "Pass 'd'", {"time_unit": "d"}),
        (CSV, {"rv": [1, 1]}, "Pass one value", {"rv": 1}),
        (CSV, {**BARE, "rv_err_unit": "m/s"}, "rv_err= too", {"rv_err": 2, "rv_err_unit": "m/s"}),
        (rows(offset=2450000), {"time_offset": "x"}, "as 2450000", {"time_offset": 2450000}),
        (table(ISO), {"time_unit": "d"}, "leave out time_unit", {}),
        (rows("{t},{i},{v},{e}"), {"rv": 2}, POSITIONS, {"time": 0, "rv": 2, "rv_err": 3}),
    ],
    ids=range(9),
)
def test_correcting_an_argument(save, text, wrong, advice, right):
    assert advice in complaints(save(text), **wrong)
    assert_is_sample(read_rv(save(text), **right))


def test_stated_units_that_give_odd_sizes_can_be_overridden(save):
    path = save("t,rv (km/s),err (km/s)\n" + MIXED)
    assert "pass rv_unit= and rv_err_unit=" in complaints(path)
    with pytest.warns(UserWarning, match="overrides"):
        assert_is_sample(read_rv(path, rv_unit="km/s", rv_err_unit="m/s"))


@pytest.mark.parametrize(
    ("head", "times", "unit", "days"),
    [
        ("JD", 2020 + (JD - JD[0]) / 365.25, "yr", JD - JD[0]),
        ("JD", JD - 2453000, "d", JD - JD[0]),
        ("t", 200110 + np.arange(6), "h", np.arange(6) / 24),
        ("month,t", [f"3,{day}" for day in range(6)], "d", np.arange(6)),
    ],
)
def test_naming_the_unit_of_doubtful_times(save, head, times, unit, days):
    path = save(table(times, head=f"{head},rv,err\n"))
    assert "time_unit=" in complaints(path)
    time = read_rv(path, time_unit=unit).time
    np.testing.assert_allclose(time - time[0], days, atol=1e-8)


SPACED = rows("{t} {v} {e} 7.1")
LABELLED = "t,rv,err,tel\n" + rows("{t},{v},{e},HARPS")
SPLIT = [stamp.replace("T", ",x,") for stamp in ISO]
# The file, the words of advice, and the file after following it.
EDITS = [
    (CSV.replace("20.75", "2O.75"), "Write one number", CSV),
    (CSV.replace("2455010", "24550I0"), "Correct it", CSV),
    (CSV + "24550x0.5,1.5,1.2\n", "comment it out", CSV + "#24550x0.5,1.5,1.2\n"),
    (CSV + "2455040.5,1,0\n", "remove those rows", CSV),
    (CSV + "2455040.5,1,1,1\n", "start the line with #", CSV + "#2455040.5,1,1,1\n"),
    (
        SPACED.replace(" 7.1", "", 1).replace(" ", "  ", 2),
        "Write nan",
        SPACED.replace("7.1", "nan", 1),
    ),
    (CSV.replace("2455010", "55010"), "the same offset", CSV),
    (table([f"0{i}/02/2020" for i in range(1, 7)]), "as 2020-01-31T22:15:00", table(ISO)),
    (table([f"2009061{i}" for i in range(6)]), "as 2020-01-31T22:15:00", table(ISO)),
    (table(SPLIT, head="date,x,ut,rv,err\n"), "Join them in one column", table(ISO)),
    (LABELLED.replace("HARPS", "HRAPS", 1), "Check its spelling", LABELLED),
    (CSV.replace("\n", " ") * 300, "Give each row a line", CSV),
    ('[{"t": 1}]', "as CSV", CSV),
    (gzip.compress(CSV.encode())[:30], "Fetch it again", gzip.compress(CSV.encode())),
]


@pytest.mark.parametrize(("text", "advice", "mended"), EDITS, ids=range(len(EDITS)))
def test_editing_the_file(save, text, advice, mended):
    assert advice in complaints(save(text))
    assert_is_sample(read_rv(save(mended)))


def test_writing_nan_for_a_placeholder(save):
    assert "Write nan" in complaints(save(CSV + "2455040.5,-8888,1\n"))
    with pytest.warns(UserWarning, match="Dropped 1 row"):
        assert_is_sample(read_rv(save(CSV + "2455040.5,nan,1\n")))


def test_restoring_fixed_columns_and_passing_the_table_of_a_readme(save):
    assert "Pass the table beside it" in complaints(save(BYTES + "(End)\n", "ReadMe"))
    assert "Restore its spacing" in complaints(save(" " + FIXED, "rv.dat"))
    assert_is_sample(read_rv(save(FIXED, "rv.dat")), offset=2450000)


LATER = rows("{v},{t},{e}", offset=-50)
CATALOGUE = (DETAILS + HEADS + FIXED, DETAILS + HEADS + FIXED.replace("\n50", "\n60"))


@pytest.mark.parametrize(
    ("whole", "advice", "parts", "options"),
    [
        (f"{CSV}rv,t,err\n{LATER}", "its own file", (CSV, f"rv,t,err\n{LATER}"), {}),
        ("".join(CATALOGUE), "its own file", (CATALOGUE[0], rows(offset=-50)), {}),
        (
            rows("{t},{v},{e},a") + rows("{t},{v},{e},b", scale=1000),
            "separate files",
            (KMS, rows(offset=-50)),
            {"rv_unit": ["km/s", None]},
        ),
    ],
    ids=range(3),
)
def test_parting_the_file(save, whole, advice, parts, options):
    assert advice in complaints(save(whole))
    data = read_rv([save(parts[0], "a"), save(parts[1], "b")], **options)
    assert_is_sample(data.select(instrument="a"))
    assert_is_sample(data.select(instrument="b"), offset=-50)


def test_saying_whether_groups_are_instruments(save):
    far = table(JD + 50, np.array(RV) + 500, head="").replace("\n", ",new\n")
    path = save("t,rv,err,ref\n" + rows("{t},{v},{e},old") + far)
    assert "pass instrument='ref'; if not, instrument=False" in complaints(path)
    assert_is_sample(read_rv(path, instrument="ref").select(instrument="old"))
    assert len(read_rv(path, instrument=False)) == 12
    for text in (GROUPED, f"{CSV}# HIRES\n{rows(offset=-50)}"):
        assert read_rv(save(text), instrument=False).instruments == ("default",)


def test_choosing_a_table_with_astropy(save, tmp_path):
    both = Table.read(save(GROUPED), format="ascii.csv")
    hdus = [fits.PrimaryHDU(), fits.table_to_hdu(both[6:]), fits.table_to_hdu(both[:6])]
    fits.HDUList(hdus).writeto(tmp_path / "two.fits")
    assert "Table.read and pass it to RVData.from_table" in complaints(tmp_path / "two.fits")
    assert_is_sample(RVData.from_table(Table.read(tmp_path / "two.fits", hdu=2)))


def test_remedies_for_several_files(save):
    reduced = [save(rows(offset=2450000), "a"), save(rows(offset=2449950), "b")]
    assert "or 0 if they do" in complaints(reduced)
    assert_is_sample(read_rv(reduced, time_offset=0).select(instrument="a"), offset=2450000)
    unnamed = [save(CSV, "a"), save("t,rv,fwhm,x\n" + rows("{t},{v},7,{e}", offset=-50), "b")]
    assert "Name the column with rv_err=, or pass rv_err=False" in complaints(unnamed)
    assert_is_sample(read_rv(unnamed, rv_err=[None, "x"]).select(instrument="b"), offset=-50)
    assert read_rv(unnamed, rv_err=False).rv.tolist() == RV * 2
