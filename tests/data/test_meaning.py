"""Which column is what, and in which unit."""

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time

from tests.data.samples import ERR, RV, TIME, assert_is_sample, rows
from threesd_bayes.data import read_rv

pytestmark = pytest.mark.filterwarnings("error")

KMS = rows(scale=1000)
MIXED = "".join(f"{t},{v / 1000},{e}\n" for t, v, e in zip(TIME, RV, ERR, strict=True))


@pytest.mark.parametrize(
    "header",
    [
        "Set,e_RV,RVel,BJD",
        "TEL,ERRVEL,MNVEL,TIME",
        "inst,svrad,vrad,rjd",
        "ins_name,sig_rv,rv,BJD_TDB",
        "Instrument,Uncertainty,Radial Velocity (m/s),Julian Date",
        "Telescope,RV error [m/s],RV [m/s],Time (BJD)",
        "spectrograph,E_RVC,RVC,HJD",
        "ins_name,spectro_ccf_rv_err,spectro_ccf_rv,obj_date_bjd",
    ],
)
def test_usual_names_in_any_order(save, header):
    data = read_rv(save(f"{header}\n" + rows("{tel},{e},{v},{t}")))
    assert_is_sample(data)
    assert data.instruments == ("a", "b")


def test_columns_by_name_or_position(save):
    path = save("a,b,c\n" + rows("{e},{t},{v}"))
    assert_is_sample(read_rv(path, time="B", rv=2, rv_err="0"))
    assert read_rv(path, time=1, rv=2, rv_err=False).rv_err is None


def test_instrument_without_header(save):
    assert read_rv(save(rows("HD1 {t} {v} {e} {tel} f{i}.fits"))).instruments == ("a", "b")


def test_barycentric_time_is_preferred(save):
    assert_is_sample(read_rv(save("date,mjd,bjd,rv,err\n" + rows("2009-06-19,{i},{t},{v},{e}"))))


def test_indicators_pair_with_errors_and_repeats_survive(save):
    header = "time,rv,err,fwhm,err,e_bis,bis,s_mw,sig_s,bis,note\n"
    data = read_rv(save(header + rows("{t},{v},{e},7,0.1,0.2,-{i},0.17,0.3,5,fine")))
    assert_is_sample(data)
    assert list(data.indicators) == ["fwhm", "bis", "s_mw", "bis_2"]
    errors = {name: values[0] for name, values in data.indicator_errors.items()}
    assert errors == {"fwhm": 0.1, "bis": 0.2, "s_mw": 0.3}


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("MJD,JD,VREL,VRELERR,VHELIO", "{night},{t},{i}.5,{e},{v}"),
        ("obsdate,ccfjdsum,ccfrvmod,dvrms", "1/4/22 05:13,{t},{v},{e}"),
        ("OBSJD,CCFJDMOD,CCFRVMOD,DVRMSMOD", "{t}9,{t},{v},{e}"),
        ("t,rv,precision,fwhm", "{t},{v},{e},7"),
    ],
    ids=["APOGEE", "NEID archive", "NEID headers", "precision"],
)
def test_columns_of_pipelines(save, header, cells):
    lines = rows(cells.replace("{night}", "@")).splitlines(keepends=True)
    text = "".join(x.replace("@", str(int(t - 2400000))) for x, t in zip(lines, TIME, strict=True))
    assert_is_sample(read_rv(save(f"{header}\n{text}")))


def test_corrected_velocities_keep_the_errors_of_the_raw_ones(save):
    path = save("t,rv,e_rv,rv_corr\n" + rows("{t},{i},{e},{v}"))
    assert_is_sample(read_rv(path, rv="rv_corr"))


def test_error_follows_the_chosen_velocity(save):
    path = save("BJD,RV_drs,e_RV_drs,RV_mlc,e_RV_mlc\n" + rows("{t},{i},9,{v},{e}"))
    with pytest.raises(ValueError, match="could be rv: 'RV_drs', 'RV_mlc'"):
        read_rv(path)
    assert_is_sample(read_rv(path, rv="RV_mlc"))


@pytest.mark.parametrize(
    "above",
    [
        "time,RV (km/s),err",
        "time,RV [km s^-1],e_RV [km s-1]",
        "time,rv_kms,rv_err_kms",
        "time,rv,err\nd,km/s,km/s",
        "time,rv,err\n# (days) (km/s) (km/s)",
        "time,rv,err (km/s)",
        "time,rvkms,errkms",
        "time,RV/km/s,err/km/s",
        r"time,RV (km\,s$^{-1}$),err",
        "time,rv,err\nd,kms,kms",
        "# d,km/s,km/s",
        "         RV      e_RV\nBJD (d)  (km/s)  (km/s)",
        "# RV in km s$^{-1}$",
        "# value_units = KM/S",
        "# K = 56 m/s\n# RVs and errors in km s\u207b\u00b9, bisector in m/s\ntime,rv,err",
    ],
)
def test_stated_unit(save, above):
    assert_is_sample(read_rv(save(f"{above}\n{KMS}")))


@pytest.mark.parametrize(
    "comment", ["FWHM in km/s", "systemic velocity (km/s): -33", "RV = -33.2 km/s"]
)
def test_unit_of_something_else_is_not_taken(save, comment):
    assert_is_sample(read_rv(save(f"# {comment}\n{rows()}")))


def test_errors_in_their_own_unit(save):
    assert_is_sample(read_rv(save("t,rv (km/s),err (m/s)\n" + MIXED)))
    assert_is_sample(read_rv(save("# RV in km/s, errors in m/s\n" + MIXED)))
    assert_is_sample(read_rv(save(MIXED), rv_unit=u.km / u.s, rv_err_unit="m/s"))


def test_argument_overrides_a_wrong_header(save):
    with pytest.warns(UserWarning, match="overrides the stated m/s"):
        assert_is_sample(read_rv(save("t,rv (m/s),err (m/s)\n" + KMS), rv_unit="km/s"))


def test_small_errors_can_be_confirmed(save):
    assert read_rv(save(KMS), rv_unit="m/s").rv_err[0] == ERR[0] / 1000


@pytest.mark.parametrize("template", ["{}T{}", "{} {}", "{},{}", "{}T{}Z"])
def test_iso_dates(save, template):
    stamps = [template.format(*t.split()) for t in Time(TIME, format="jd", precision=6).iso]
    lines = "".join(f"{t},{v},{e}\n" for t, v, e in zip(stamps, RV, ERR, strict=True))
    for text in ("date,rv,err\n" + lines, lines.replace(",", " ")):
        assert_is_sample(read_rv(save(text)))


@pytest.mark.parametrize(
    ("above", "last"),
    [
        ("# time in hours\nt", 2),
        ("Time (hours since start)", 2),
        ("# exposure time in seconds\nt", 48),
    ],
)
def test_time_unit_in_words(save, above, last):
    assert read_rv(save(f"{above},rv,err\n0,1,1\n12,5,1\n48,2,1\n")).time[-1] == last


def test_unit_in_a_column_or_in_a_row_under_a_label(save):
    assert_is_sample(read_rv(save("t,rv,err,unit\n" + rows("{t},{v},{e},km/s", scale=1000))))
    text = "star,t,rv,err\nname,d,km/s,km/s\n" + rows("a,{t},{v},{e}", scale=1000)
    assert_is_sample(read_rv(save(text)))


def test_time_in_other_units(save):
    path = save("time [h],rv,err\n0,1,1\n12,5,1\n48,2,1\n")
    np.testing.assert_allclose(read_rv(path).time, [0, 0.5, 2])
    assert read_rv(path, time_unit="d", time_offset=100).time.tolist() == [100, 112, 148]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b,c\n" + rows(), {}, "Pass time= with one of 'a', 'b', 'c'"),
        ("t,rv,err\n" + rows(), {"rv": "x"}, "rv='x' is not a column"),
        (rows(), {"rv": 3}, "position from 0 to 2"),
        (rows(), {"time": 0, "rv": 0}, "two roles"),
        (rows("{v},{e},{t}"), {}, "do not look like time, velocity, error"),
        (rows("{t},{t},{v},{e}"), {}, "do not look like time, velocity, error"),
        (rows("{t},{e},{v}"), {}, "rv_err="),
        (rows("{t},{i},{v},{e}"), {"time": 0, "rv": 2}, "rv_err="),
        ("t,rv,rv_corr,err\n" + rows("{t},{v},{i},{e}"), {}, "could be rv"),
        ("t,rv,rv_err,total rv error\n" + rows("{t},{v},{e},2"), {}, "could be rv_err"),
        ("t,rv,fwhm,err\n" + rows("{t},{v},7,{e}"), {}, "rv_err=False"),
        ("t,rv,err,tel,inst\n" + rows("{t},{v},{e},{tel},{i}"), {}, "could be instrument"),
        (KMS, {}, "rv_unit='km/s'"),
        (rows("{t},{v}", scale=1000), {}, "rv_unit='km/s'"),
        (rows("{t},{v},{e},a") + rows("{t},{v},{e},b", scale=1000), {}, "errors of 'b'"),
        (MIXED, {}, "rv_err_unit="),
        (MIXED, {"rv_unit": "km/s"}, "rv_err_unit="),
        ("t,rv (km/s),err\n" + MIXED, {}, "rv_err_unit="),
        ("# RV in km/s\n# RV in m/s\n" + rows(), {}, "rv_unit="),
        ("t,rv,err\nd,mag,m/s\n" + rows(), {}, "not understood as a velocity"),
        (rows(), {"rv_unit": "kg"}, "not a unit of velocity"),
        (rows("{t},{v}"), {"rv_err_unit": "m/s"}, "no error column"),
        (rows(), {"time_unit": "kg"}, "not a unit of time"),
        ("time [s],rv,err\n" + rows(), {}, "time_unit="),
        (rows("160000000{i},{v},{e}"), {}, "time_unit="),
        (rows("0{i}/02/2020,{v},{e}"), {}, "year first"),
        (rows("201{i}.5,{v},{e}"), {}, "years or days"),
        ("date,rv,err\n" + rows("20011{i},{v},{e}"), {}, "without separators"),
        ("year,month,rv,err\n" + rows("201{i},3,{v},{e}"), {}, "spread over 'year', 'month'"),
        ("date,time,rv,err\n" + rows("2020-01-1{i},3.{i},{v},{e}"), {}, "spread over"),
        (rows("{i} {t} 3{i} {e}", offset=2450000), {}, "do not look like"),
        (rows() + "# RV in m/s\n# RV in km/s\n" + rows(offset=-50), {}, "rv_unit="),
        ("t,rv,err\n" + rows("{t},({v}),{e}"), {}, "in 'rv' at line 2"),
        ("t,rv,err\n" + rows() + "55040.5,1,1\n", {}, "line 8 are over a century"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_doubt_stops_and_names_the_remedy(save, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_rv(save(text), **options)
