"""The sample, laid out as archives and pipelines write their tables."""

import re

import numpy as np
import pytest

from tests.data.samples import TIME, assert_is_sample, rows
from threesd_bayes.data import read_rv

pytestmark = pytest.mark.filterwarnings("error")

DETAILS = """\
#Table J_X_1_rv:
#---Details of Columns:
    BJD (d)     (F10.5) Barycentric date (BJD-2450000) [ucd=time.epoch]
    RV (km/s)   (F9.6)  Radial velocity of the star [ucd=phys.veloc]
    e_RV (km/s) (F8.6)  Error on the velocity [ucd=stat.error]
    Sind        (F3.1)  ? Calcium index [ucd=spect.index]
"""
STARS = """\
#Table J_X_1_stars:
#---Details of Columns:
    Name      (A4)   Star [ucd=meta.id]
    RV (m/s)  (F5.1) Mean velocity [ucd=phys.veloc]
---- -----
Name RV
---- -----
HD 1  12.5
"""
RULE = "---------- --------- -------- ---\n"
HEADS = f"{RULE}           RV        e_RV (   Sin\nBJD (d)    (km/s)    km/s)    d\n{RULE}"
FIXED = rows("{t} {v:>9} {e} 0.{i}", offset=2450000, scale=1000)
LINE = "-" * 70
BYTES = f"""\
Byte-by-byte Description of file: rv.dat
{LINE}
   Bytes Format Units   Label  Explanations
{LINE}
   1- 10 F10.5  d       BJD    Date (BJD-2450000)
  12- 20 F9.6   km/s    RV     Radial velocity
  22- 29 F8.6   km/s  e_RV     Error on the
                                velocity
  31- 33 F3.1   ---     Sind   Calcium index
{LINE}
"""


def commented(text, mark="#"):
    return "".join(mark + line for line in text.splitlines(keepends=True))


def piped(text, places=(10, 20, 29)):
    lines = [line.ljust(33) for line in text.splitlines()]
    return "".join(
        "".join("|" if i in places else c for i, c in enumerate(x)) + "\n" for x in lines
    )


CATALOGUES = {
    "plain": DETAILS + HEADS + FIXED + RULE + "#END#\n",
    "plain without a legend": HEADS + FIXED,
    "legend without heads": DETAILS + FIXED,
    "legend above one rule": DETAILS + RULE + FIXED,
    "commented heads": commented(DETAILS + HEADS) + FIXED,
    "commented with a space": commented(DETAILS + HEADS, "# ") + FIXED,
    "after a table of stars": STARS + DETAILS + HEADS + FIXED + RULE,
    "before a table of stars": DETAILS + HEADS + FIXED + RULE + "\n" + STARS,
    "pipes": piped(HEADS + FIXED + RULE),
    "commented pipes": commented(piped(HEADS)) + piped(FIXED),
    "error beside its value": piped(f"{RULE}BJD        RV        e_RV     Sind\n", (10, 29))
    + piped(f"d          km/s      km/s     -\n{RULE}{FIXED}", (10, 29)),
    "two lines without rules": "|RV|e_RV|\nBJD (d)|(km/s)|(km/s)|Sind\n" + piped(FIXED),
    "bytes in comments": commented(BYTES) + FIXED,
    "bytes in spaced comments": commented(BYTES, "# ") + FIXED,
    "bytes above pipes": commented(BYTES) + piped(FIXED),
    "bytes above heads": commented(BYTES) + piped(HEADS + FIXED + RULE),
    "bytes above commas": commented(BYTES) + rows("{t},{v},{e},0.{i}", offset=2450000, scale=1000),
    "bytes above shifted rows": commented(BYTES) + commented(FIXED, "  "),
    "labels without bytes": commented(
        re.sub(r"(?m)^ +\d+- \d+ (\S+) +(\S+) +(\S+)", r"\3 \1 \2", BYTES)
    )
    + piped(FIXED),
    "bytes without a title": commented(BYTES.split("\n", 1)[1]) + FIXED,
}


@pytest.mark.parametrize("case", CATALOGUES)
@pytest.mark.parametrize("options", [{}, {"time": 0}, {"time": "BJD", "rv": "RV"}], ids=len)
def test_catalogue_layouts(save, case, options):
    data = read_rv(save(CATALOGUES[case]), **options)
    assert_is_sample(data, offset=2450000)
    assert not data.assumed_unit
    np.testing.assert_allclose(data.indicator("Sind"), np.arange(6) / 10)
    assert ("Julian date - 2450000" in str(data)) == ("BJD-2450000" in CATALOGUES[case])


def test_ruled_columns_may_hold_blanks_and_spaces(save):
    rule = "------- ---- ------------- ---------- --------\n"
    heads = (
        "             Julian        Radial     RV\nInst    FWHM date          velocity   error\n"
    )
    body = rows("HARPS {tel}      {t} {v:>10} {e}").replace("a     ", "a  7.5", 1)
    data = read_rv(save(rule + heads + rule + body))
    assert_is_sample(data)
    assert data.instruments == ("HARPS a", "HARPS b")
    np.testing.assert_array_equal(data.indicators["FWHM"], [7.5] + [np.nan] * 5)


def test_damage_under_a_frame_is_reported_by_line(save):
    with pytest.raises(ValueError, match="line 13"):
        read_rv(save(DETAILS + HEADS + FIXED.replace("0.020750", "0.02O750")))


@pytest.mark.parametrize("mark", ["", "# "])
@pytest.mark.parametrize("options", [{}, {"time": 0}], ids=len)
@pytest.mark.parametrize("middle", ["Velocity", "m/s"])
def test_a_list_of_columns_is_no_header(save, mark, options, middle):
    above = f"JD  Time  days\nRV  {middle}  relative\ne_RV  {middle}  error\n"
    assert_is_sample(read_rv(save(commented(above, mark) + rows("{t} {v} {e}")), **options))


@pytest.mark.parametrize(
    ("heads", "cells", "said"),
    [
        ("rjd vrad svrad BJD vrad_h svrad_h", "{t} {v} {e} {t}1 {i} 9", "'rjd' was preferred"),
        ("BJD RV e_RV BERV rv19 e_rv19", "{t} {v} {e} 3 {i} 9", "as rv to 'rv19'"),
        ("BJD RV e_RV RVC e_RVC", "{t} {i} 9 {v} {e}", "'RVC' was preferred"),
        ("BJD RV_raw RV_uncorr RV e_RV", "{t} {i} {i} {v} {e}", "'RV' was preferred"),
        ("BJD rv vrad rv_err svrad", "{t} {v} {v} {e} {e}", "as rv to 'vrad'"),
        ("t rv rv_corr err", "{t} {v} {v} {e}", "as rv to 'rv_corr'"),
        ("rjd bjd rv err", "nan {t} {v} {e}", "'bjd' was preferred"),
        ("BJD_DRS BJD RV e_RV", "{i} {t} {v} {e}", "as time to 'BJD_DRS'"),
        ("e_BJD BJD_DRS RV e_RV", "0.1 {t} {v} {e}", "'BJD_DRS', in days"),
        ("t rv err tel inst", "{t} {v} {e} {tel} x{tel}", "as instrument to 'inst'"),
        ("BJD_UTC BJD_TDB RV e_RV", "{t}9 {t} {v} {e}", "'BJD_TDB' was preferred"),
        ("t rv err tel inst", "{t} {v} {e} Keck {tel}", "as instrument to 'tel'"),
    ],
)
def test_convention_or_equality_decides_and_is_stated(save, heads, cells, said):
    data = read_rv(save(f"{heads}\n{rows(cells)}"))
    assert_is_sample(data)
    assert said in str(data)


@pytest.mark.parametrize("head", ["", "# epoch value error jitter offset", "#time rv err jit off"])
@pytest.mark.parametrize("subset", ["", " -1"])
def test_pyorbit_offsets_are_instruments(save, head, subset):
    body = rows("{t} {v} {e} 0 {tel}" + subset).replace("a", "0").replace("b", "1")
    data = read_rv(save(f"{head}{' subset' * bool(head and subset)}\n{body}"))
    assert_is_sample(data)
    assert data.instrument.tolist() == list("010101")
    assert not data.indicators


def test_pyorbit_offsets_belong_to_their_file(save):
    two = rows("{t} {v} {e} 0 {tel}").replace("a", "0").replace("b", "1")
    paths = [save(two, "x"), save(two.replace("2455", "2456"), "y")]
    paths.append(save(rows("{t} {v} {e} 0 0", offset=7), "z"))
    assert read_rv(paths).instruments == ("x 0", "x 1", "y 0", "y 1", "z")


def test_counts_after_the_errors_are_no_flags(save):
    assert list(read_rv(save(rows("{t} {v} {e} 3 1{i}"))).indicators) == ["col3", "col4"]


@pytest.mark.parametrize(
    ("name", "values", "missing"),
    [
        ("H", "0.03 -1 0.04 -1 0.03 0.05", [1, 3]),
        ("x", "1.3 -1 5.4 0.7 2.3 9.5", [1]),
        ("logRHK", "-4.9 -1 -5.0 0 -4.8 -4.95", [1, 3]),
        ("svalue", "0.15 0.16 0 0.17 0.15 0.14", [2]),
        ("FWHM", "7.1 7.2 -9.99 7.1 7.3 7.2", [2]),
        ("Halpha", "-1 -1 -1 -1 -1 -1", [0, 1, 2, 3, 4, 5]),
        ("BIS", "-3.5 -1 2.5 0 4.1 -0.2", []),
        ("BIS", "-13 -9 -12 -7 -11 -8", []),
        ("flag", "0 -1 1 0 -1 1", []),
        ("drift", "0.51 0 0.52 0.5 0.53 0", []),
    ],
)
def test_small_marks_for_a_missing_indicator(save, name, values, missing):
    lines = map("{} {}\n".format, rows("{t} {v} {e}").splitlines(), values.split())
    data = read_rv(save(f"t rv err {name}\n" + "".join(lines)))
    assert np.flatnonzero(np.isnan(data.indicators[name])).tolist() == missing
    assert ("no value" in str(data)) == bool(missing)


@pytest.mark.parametrize(
    ("dates", "hour"),
    [
        ("02.01.2020|03.01.2020|01.02.2020", 0),
        ("2/1/2020|13/1/2020|1/2/2020", 0),
        ("02-01-2020 15:00|13-01-2020 15:00|01-02-2020 15:00", 15),
        ("1/2/2020 3:00 PM|1/13/2020 3:00 PM|2/1/2020 3:00 PM", 15),
        ("2 Jan 2020|13 January 2020|1 Feb 2020", 0),
        ("2020-Jan-02|2020-Jan-13|2020-Feb-01", 0),
    ],
)
def test_dates_whose_order_is_certain(save, dates, hour):
    text = "".join(f"{date},{v},1\n" for v, date in enumerate(dates.split("|")))
    time = read_rv(save("date,rv,err\n" + text)).time
    np.testing.assert_allclose(time[[0, 2]], np.array([2458850.5, 2458880.5]) + hour / 24, 0, 1e-8)


@pytest.mark.parametrize(
    "dates", ["2/1/2020 3/1/2020 1/2/2020", "13/1/2020 1/14/2020 1/2/2020", "13.01.20 14.01.20"]
)
def test_dates_in_doubt_are_refused(save, dates):
    text = "".join(f"{date},{v},1\n" for v, date in enumerate(dates.split()))
    with pytest.raises(ValueError, match="year first"):
        read_rv(save("date,rv,err\n" + text))


@pytest.mark.parametrize("name", ["BTJD", "BJD-2457000", "JD (d)"])
def test_days_that_look_like_years_need_only_be_stated(save, name):
    assert_is_sample(read_rv(save(f"{name},rv,err\n" + rows(offset=2453000))), offset=2453000)
    assert 1980 < TIME[0] - 2453000 < TIME[-1] - 2453000 < 2040


@pytest.mark.parametrize("name", ["JD-2440000", "JD-2440000 (d)", "BJD-2450000"])
def test_years_under_a_julian_offset_are_asked_about(save, name):
    path = save(f"{name},rv,err\n" + rows(offset=2453000))
    with pytest.raises(ValueError, match="could be years or days"):
        read_rv(path)
    assert np.ptp(read_rv(path, time_unit="yr").time) == pytest.approx(365.25 * np.ptp(TIME))
    assert_is_sample(read_rv(path, time_unit="d"), offset=2453000)


@pytest.mark.parametrize("error", ["CCF_E_FWHM", "ccf_err_fwhm", "E_CCF_FWHM"])
def test_the_mark_of_an_error_may_stand_inside_a_name(save, error):
    data = read_rv(save(f"BJD,AVC,E_AVC,CCF_FWHM,{error}\n" + rows("{t},{v},{e},4.{i},0.02")))
    assert list(data.indicators) == list(data.indicator_errors) == ["CCF_FWHM"]


def test_a_wide_table_prints_on_one_screen(save):
    head = "t,rv,err," + "".join(f"q{n}," for n in range(300)) + "fwhm\n"
    text = rows("{t},{v},{e}," + "1.{i}," * 300 + "7.{i}").replace("1.0,", "-1,")
    data = read_rv(save(head + text))
    assert len(data.indicators) == 301
    assert len(str(data).splitlines()) < 50
    assert "\nfwhm " in str(data)


def test_afternoon_is_not_an_instrument(save):
    text = "1/13/2020 3:00 AM 1.5 1.1\n1/13/2020 3:00 PM 2.5 1.1\n1/14/2020 3:00 PM 0.5 1.1\n"
    np.testing.assert_allclose(np.diff(read_rv(save(text)).time), [0.5, 1])


def test_a_legend_that_does_not_fit_still_gives_unit_and_order(save):
    three = rows("{t},{v},{e}", scale=1000)
    assert_is_sample(read_rv(save(commented(DETAILS) + three)))
    title, start, time, *others = DETAILS.splitlines(keepends=True)
    with pytest.raises(ValueError, match="does not fit"):
        read_rv(save(commented("".join([title, start, *others, time])) + three))


def test_a_header_under_prose_is_not_taken_for_a_list(save):
    path = save("# Time series\n# RV data\nBJD FWHM y dy\n" + rows("{t} 7.{i} {v} {e}"))
    with pytest.raises(ValueError, match="Pass rv= with one of 'BJD', 'FWHM', 'y'"):
        read_rv(path)
