"""Formats with a specification, and tables in memory."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy import units as u
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from astropy.timeseries import TimeSeries

from tests.data.samples import ERR, RV, TIME, assert_is_sample, rows
from threesd_bayes.data import RVData, read_rv

pytestmark = pytest.mark.filterwarnings("error")

DESCRIPTION = f"""\
Byte-by-byte Description of file: table1.dat
{"-" * 80}
   Bytes Format Units   Label   Explanations
{"-" * 80}
   1- 10 F10.5  d       BJD     Barycentric Julian date; BJD-2450000
  12- 20 F9.6   km/s    RVel    Radial velocity
  22- 29 F8.6   km/s  e_RVel    Uncertainty in RVel
  31- 31 A1     ---     Inst    Instrument
{"-" * 80}
"""
FIXED = rows("{t} {v:>9} {e} {tel}", offset=2450000, scale=1000)


@pytest.fixture
def table():
    return Table(
        {"BJD": TIME, "RV": np.array(RV) / 1000, "e_RV": ERR, "tel": list("ababab")},
        units={"RV": "km/s", "e_RV": "m/s"},
    )


@pytest.mark.parametrize(
    "format", ["fits", "votable", "ascii.ecsv", "ascii.ipac", "ascii.latex", "ascii.aastex"]
)
def test_what_astropy_writes(tmp_path, table, format):
    table.write(tmp_path / "star", format=format)
    data = read_rv(tmp_path / "star")
    assert_is_sample(data)
    assert data.instruments == ("a", "b")


@pytest.mark.parametrize(
    ("format", "place"), [("fits", "row 6"), ("votable", "row 6"), ("ascii.ipac", "line 11")]
)
def test_masked_velocity(tmp_path, table, format, place):
    table.add_row([2455040.5, 0, 1, "a"], mask=[False, True, False, False])
    table.write(tmp_path / "star", format=format)
    with pytest.warns(UserWarning, match=f"Dropped 1 row .*{place}"):
        assert_is_sample(read_rv(tmp_path / "star"))


def test_fits_with_several_tables(tmp_path, table):
    hdus = [fits.PrimaryHDU(), fits.table_to_hdu(Table({"flux": [1.0]})), fits.table_to_hdu(table)]
    fits.HDUList(hdus).writeto(tmp_path / "one")
    assert_is_sample(read_rv(tmp_path / "one"))
    fits.HDUList([*hdus, fits.table_to_hdu(table)]).writeto(tmp_path / "two")
    with pytest.raises(ValueError, match="2 tables"):
        read_rv(tmp_path / "two")


def test_machine_readable_table(save):
    data = read_rv(save(f"Title: A star\nAuthors: Someone\n{'=' * 80}\n{DESCRIPTION}{FIXED}"))
    assert_is_sample(data, offset=2450000)
    assert "Julian date - 2450000" in str(data)


@pytest.mark.parametrize("stripped", [1, 2])
def test_rows_that_lost_their_leading_space(save, stripped):
    description = DESCRIPTION.replace("1- 10 F10.5", "1- 11 F11.5").replace("12- 20", "13- 21")
    description = description.replace("22- 29", "23- 30").replace("31- 31", "32- 32")
    lines = [" " * (i >= stripped) + line for i, line in enumerate(FIXED.splitlines())]
    data = read_rv(save(f"Title: A star\n{'=' * 80}\n{description}" + "\n".join(lines)))
    assert_is_sample(data, offset=2450000)
    assert "were restored" in str(data)


@pytest.mark.parametrize(
    ("column", "instruments"),
    [("Obs     Where", 2), ("Code    Telescope used", 2), ("Obs     Observer", 1)],
)
def test_an_instrument_by_a_short_heading_or_by_its_description(save, column, instruments):
    save(DESCRIPTION.replace("Inst    Instrument", column) + "(End)\n", "ReadMe")
    with warnings.catch_warnings(record=True, action="always"):
        assert len(read_rv(save(FIXED, "table1.dat")).instruments) == instruments


def test_a_systemic_file_stands_for_the_tables_that_it_lists(save):
    lines = rows("{t} {v} {e}").splitlines(keepends=True)
    save("".join(lines[:3]), "a.vels"), save("".join(lines[3:]), "b.vels")
    data = read_rv(save("Name\tA star\nMass\t0.9\n\nRV[]\ta.vels\nRV[]\tb.vels\n"))
    assert_is_sample(data)
    assert data.instruments == ("a", "b")


def test_cds_table_with_readme(save):
    readme = save(DESCRIPTION + "(End)\n", "ReadMe")
    assert_is_sample(read_rv(save(FIXED, "table1.dat")), offset=2450000)
    assert_is_sample(read_rv(save(rows(), "undescribed.dat")))
    with pytest.raises(ValueError, match="Pass the table beside it"):
        read_rv(readme)
    with pytest.raises(ValueError, match="Line 2 does not sit in the fixed columns"):
        read_rv(save(FIXED.replace("\n5003", "\n 5003"), "table1.dat"))


@pytest.mark.parametrize("mark", ["\t", ";", "|"])
def test_vizier_download(save, mark):
    text = "#\n#   VizieR\n#Column\tFWHM\t(F6.3)\tWidth\n\nBJD,RV,e_RV\n ,km/s,km/s\n----,---,---\n"
    assert_is_sample(read_rv(save((text + rows(scale=1000)).replace(",", mark))))


def test_latex_as_typed(save):
    head = r"""\begin{deluxetable}{lrc}
\tablecaption{Velocities of HD 1 \& more}
\tablehead{\colhead{BJD$_{\rm TDB}$} & \colhead{RV\tablenotemark{a}} &
  \colhead{$S_{\rm HK}$} \\
  \colhead{($-$2,450,000)} & \colhead{(km\,s$^{-1}$)} & \colhead{}}
\startdata
% 5000.5 & 1 & 1 \\
"""
    body = rows(r"{t} & ${v} \pm {e}$ & \nodata \\", offset=2450000, scale=1000)
    text = head + body.replace("$-", "$-$$") + "5040.5 & \\nodata & 0.2\n\\enddata\n"
    with pytest.warns(UserWarning, match="line 14"):
        data = read_rv(save(text))
    assert_is_sample(data, offset=2450000)
    assert "Julian date - 2450000" in str(data)


def test_latex_footnote_marks_do_not_become_digits(save):
    assert_is_sample(read_rv(save(rows(r"{t} & {v}\footnotemark[1] & {e} \\"))))
    with pytest.raises(ValueError, match="line 2"):
        read_rv(save("t & RV & err \\\\\n" + rows(r"{t} & {v}\textsuperscript{{1}} & {e} \\")))


def test_single_precision_dates_are_pointed_out():
    frame = pd.DataFrame({"time": TIME, "rv": RV, "err": ERR}, dtype=np.float32)
    with pytest.warns(UserWarning, match="single precision"):
        RVData.from_table(frame)


def test_keck_vels(save):
    data = read_rv(save(rows("{t} {v} {e} 0.15{i} -1.00000 9000{i} 60")))
    assert_is_sample(data)
    assert data.indicator("s_value")[1] == 0.151
    assert np.isnan(data.indicators["h_alpha"]).all()


def test_serval(save):
    assert_is_sample(read_rv(save(rows("{t} {v} {e} nan nan {v} {e} -12.{i} 0.01"))))


@pytest.mark.parametrize(
    "content", [b"SIMPLE  = junk", "# %ECSV 1.0\n# ---\n# junk: [\n1 2\n", "<VOTABLE><RESOURCE>"]
)
@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")  # on the damage
def test_damaged_file(save, content):
    with pytest.raises(ValueError, match="cannot be read as such"):
        read_rv(save(content))


def test_tables_in_memory(table):
    speed = {"rv": np.array(RV) / 1000 * (u.km / u.s), "rv_err": ERR * (u.m / u.s)}
    frame = pd.DataFrame({"time": TIME, "mnvel": RV, "errvel": pd.array(ERR, dtype="Float64")})
    dates = pd.DatetimeIndex(Time(TIME, format="jd").datetime64, tz="UTC").tz_convert("Etc/GMT+4")
    for source in (
        table,
        QTable(table),
        TimeSeries(time=Time(TIME, format="jd"), data=speed),
        frame,
        frame.set_index("time"),
        frame.drop(columns="time").set_index(dates),
        pd.DataFrame(frame.to_numpy()),
        {"t": TIME, **speed},
        frame.astype(float).to_records(index=False),
        xr.Dataset(
            {name: ("time", x.value, {"units": str(x.unit)}) for name, x in speed.items()},
            coords={"time": TIME},
        ),
    ):
        assert_is_sample(RVData.from_table(source))


def test_masked_indicator_and_numeric_instruments(table):
    table["fwhm"] = MaskedColumn(range(6), mask=[True] + [False] * 5)
    table["tel"] = [1, 2] * 3
    data = RVData.from_table(table)
    np.testing.assert_array_equal(data.indicators["fwhm"], [np.nan, 1, 2, 3, 4, 5])
    assert data.instruments == ("1", "2")


def test_from_table_refuses_a_path():
    with pytest.raises(TypeError, match="read_rv"):
        RVData.from_table("star.csv")
