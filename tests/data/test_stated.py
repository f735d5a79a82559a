"""What a file states, in the way of its standard, is obeyed: its time origin and its nulls."""

import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.time import Time
from astropy.timeseries import TimeSeries

from tests.data.samples import ERR, RV, TIME, assert_is_sample, rows
from threesd_bayes.data import RVData, read_rv

pytestmark = pytest.mark.filterwarnings("error")

JD, MJD = np.array(TIME), 2400000.5
RULE = "-" * 80


def assert_dates(path):
    """Beside a file of full Julian dates, the sample must get its own back."""
    (full := path.with_name("full")).write_text("bjd,rv,err\n" + rows(offset=-50))
    assert_is_sample(read_rv([path, full]).select(instrument=path.stem))


def table(time, name="TIME", unit="d", **meta):
    return Table({name: time, "RV": RV, "e_RV": ERR}, units={name: unit, "RV": "m/s"}, meta=meta)


def described(time="Date", rv="Velocity", notes=""):
    return (
        f"Byte-by-byte Description of file: star\n{RULE}\n Bytes Format Units Label Explanations\n"
        f"{RULE}\n 1- 11 F11.5 d BJD {time}\n13- 22 F10.6 m/s RV {rv}\n24- 31 F8.6 m/s e_RV Error\n"
        f"{RULE}\n" + (notes and f"{notes}\n{RULE}\n")
    )


def fixed(offset):
    return rows("{t:>11} {v:>10} {e}", offset=offset)


@pytest.mark.parametrize(
    ("time", "notes", "offset"),
    [
        ("Date (1)", "Note (1): BJD - 2400000.5", MJD),
        ("Date (2)", "Note (1): T0 is BJD-2400000.\nNote (2): Add\n    2,450,000.", 2450000),
        ("Date (1)", "Note (1): Modified Julian Date. The upgrade was at JD 2453237.", MJD),
        ("Date (1)", "Note (1): 2440000 has been subtracted.", 2440000),
        ("*Date", "Note on BJD: minus 2454833.", 2454833),
        ("Date (G1)", "Note (G1): MJD-50000", MJD + 50000),
    ],
)
@pytest.mark.parametrize("place", ["above", "comments", "ReadMe"])
def test_origin_in_a_note(save, time, notes, offset, place):
    above = described(time, notes=notes)
    if place == "ReadMe":
        save(above + "(End)\n", "ReadMe")
    mark = "#" * (place == "comments")
    above = "".join(mark + line for line in above.splitlines(keepends=True)) * (place != "ReadMe")
    assert_dates(save(above + fixed(offset)))


@pytest.mark.parametrize(
    ("comment", "offset"),
    [
        ("time_offset = 2450000", 2450000),
        ("Times are relative to BJD 2455000.5", 2455000.5),
        ("time: days since 2009-06-17T12:00:00", 2455000),
        ("A bad night - 2455005.5\n# Time (BJD_TDB) - 2450000", 2450000),
        ("MJDREF = 55000", MJD + 55000),
        ("BJD-2450000; the dates cover JD 2455001-2455032", 2450000),
    ],
)
def test_origin_in_a_comment(save, comment, offset):
    assert_dates(save(f"# {comment}\ntime,rv,err\n" + rows(offset=offset)))


KEYWORDS = [  # the origin, the unit of the column, days in that unit, and the header
    (MJD + 55100, "d", 1, {"MJDREF": 55000.0, "TIMEOFFS": 100.0}),
    (MJD + 55100, "d", 1, {"MJDREF": 55000.0, "TIMEOFFS": 8.64e6, "TIMEUNIT": "s"}),
    (MJD + 54999.75, "d", 1, {"MJDREFI": 55000, "MJDREFF": 0.25, "MJDREF": 1, "TIMEZERO": -0.5}),
    (2455000.25, "d", 1, {"JDREF": 2454990, "TIMEZERI": 10, "TIMEZERF": 0.25}),
    (MJD + 55000, "d", 1, {"MJDREF": 55000, "JDREF": 2454000, "DATEREF": "2001-01-01"}),
    (2455000, "d", 1, {"DATEREF": "2009-06-17T12:00:00"}),
    (2454833, "d", 1, {"BJDREFI": 2454833, "BJDREFF": 0.0}),
    (2450000, "d", 1, {"TIMEZERO": 2450000}),
    (0.25, "d", 1, {"JDREF": 0.0, "TIMEOFFS": 0.25}),
    (MJD + 55000, None, 24, {"MJDREFI": 55000, "MJDREFF": 1e-20, "TIMEUNIT": "h"}),
    (MJD + 55001, "s", 86400, {"MJDREF": 55000, "TIMEZERO": 86400}),
]


@pytest.mark.parametrize(("origin", "unit", "scale", "meta"), KEYWORDS, ids=range(len(KEYWORDS)))
@pytest.mark.parametrize("format", ["fits", "ascii.ecsv"])
def test_origin_in_keywords(tmp_path, origin, unit, scale, meta, format):
    table((JD - origin) * scale, unit=unit, **meta).write(tmp_path / "star", format=format)
    assert_dates(tmp_path / "star")


def test_keywords_leave_absolute_dates_alone(tmp_path):
    table(JD - MJD, "MJD", MJDREF=55000, TIMEZERO=3).write(tmp_path / "star.fits")
    assert_dates(tmp_path / "star.fits")


def test_fits_counts_seconds_from_the_reference_in_the_primary_header(tmp_path):
    hdu = fits.table_to_hdu(table((JD - MJD - 55000) * 86400, unit=None))
    primary = fits.PrimaryHDU(header=fits.Header({"MJDREF": 55000}))
    fits.HDUList([primary, hdu]).writeto(tmp_path / "star")
    assert_dates(tmp_path / "star")


def test_fits_time_as_a_linear_coordinate(tmp_path):
    hdu = fits.table_to_hdu(table((JD - MJD - 55001) * 12 + 3, unit=None, MJDREF=55000))
    time = hdu.columns["TIME"]
    time.coord_unit, time.coord_ref_value, time.coord_inc, time.coord_ref_point = "h", 24, 2, 3
    hdu.writeto(tmp_path / "star")
    assert_dates(tmp_path / "star")


def test_fits_time_in_two_doubles(tmp_path):
    columns = {"rv": RV * u.m / u.s, "rv_err": ERR * u.m / u.s}
    TimeSeries(time=Time(JD, format="jd", scale="tdb"), data=columns).write(tmp_path / "star.fits")
    assert_is_sample(read_rv(tmp_path / "star.fits"))


@pytest.mark.parametrize(
    ("timeorigin", "origin"), [("MJD-origin", MJD), ("JD-origin", 0), ("2455000.25", 2455000.25)]
)
@pytest.mark.parametrize(("name", "ref"), [("BJD", ""), ("BJD", 'ref="t"'), ("when", 'ref="t"')])
def test_votable_timesys(tmp_path, timeorigin, origin, name, ref):
    table(JD - origin, name).write(path := tmp_path / "star", format="votable")
    system = f'<TIMESYS ID="t" timeorigin="{timeorigin}" timescale="TDB" refposition="BARYCENTER"/>'
    text = path.read_text().replace(f'name="{name}"', f'name="{name}" {ref}')
    path.write_text(text.replace("<TABLE>", f"{system}<TABLE>"))
    assert_dates(path)


def assert_last_row_is_dropped(read, offset=0):
    with pytest.warns(UserWarning, match="Dropped 1 row without a time or velocity"):
        assert_is_sample(read(), offset)


@pytest.mark.parametrize(
    ("declared", "cell"),
    [
        ("?=-9.99", "-9.990"),
        ("*?=-9.99", "-9.99"),
        ("?=0", "0.00"),
        ("*[-20/30]?=5", "5.0"),
        ("*?", ""),
        ("", ""),
    ],
)
def test_cds_null(save, declared, cell):
    text = (
        described(rv=f"{declared} Velocity") + fixed(2400000) + f"55040.50000 {cell:>10} 1.000000\n"
    )
    assert_last_row_is_dropped(lambda: read_rv(save(text)), 2400000)


@pytest.mark.parametrize(
    "above", ["# NULL = -9.99", "# Missing values are given as -9.99.", "# -9.99 means no data"]
)
def test_null_in_a_comment(save, above):
    text = f"{above}\nt,rv,err\n{rows()}2455040.5,-9.990,1\n"
    assert_last_row_is_dropped(lambda: read_rv(save(text)))


def with_a_null(null):
    return Table({"BJD": [*TIME, 2455040.5], "RV": [*RV, null], "e_RV": [*ERR, 1]})


@pytest.mark.parametrize("encoding", ["tabledata", "binary"])
def test_votable_null(tmp_path, encoding):
    with_a_null(-9.99).write(path := tmp_path / "star", format="votable", tabledata_format=encoding)
    path.write_text(
        path.read_text().replace('name="RV"/>', 'name="RV"><VALUES null="-9.99"/></FIELD>')
    )
    assert_last_row_is_dropped(lambda: read_rv(path))


def test_ipac_null_spelt_another_way(save):
    head = "".join(
        f"|{a:>13}|{b:>10}|{c:>8}|\n"
        for a, b, c in [
            ("BJD", "RV", "e_RV"),
            ["double"] * 3,
            ("d", "m/s", "m/s"),
            ("null", "-9", "null"),
        ]
    )
    text = head + rows(" {t} {v:>10} {e}") + " 2455040.50000     -9.000 1.000000\n"
    assert_last_row_is_dropped(lambda: read_rv(save(text)))


@pytest.mark.parametrize("kind", [fits.BinTableHDU, fits.TableHDU])
def test_fits_null_is_compared_before_scaling(tmp_path, kind):
    time, real, whole = ("D", "D", "J") if kind is fits.BinTableHDU else ("F14.5", "F8.3", "I6")
    columns = [
        fits.Column("BJD", time, array=np.array([*TIME, 2455040.5])),
        fits.Column("RV", whole, null=7, array=(np.array([*RV, 1.75]) * 4).astype(int)),
        fits.Column("e_RV", real, array=np.array([*ERR, 1])),
    ]
    kind.from_columns(columns).writeto(path := tmp_path / "star")
    fits.setval(path, "TSCAL2", value=0.25, ext=1)
    assert_last_row_is_dropped(lambda: read_rv(path))


def test_null_in_the_metadata_of_a_column():
    source = with_a_null(-9.99)
    columns = {name: ("row", source[name].data, {"_FillValue": -9.99}) for name in source.colnames}
    assert_last_row_is_dropped(lambda: RVData.from_table(xr.Dataset(columns)))
    source["RV"].meta["missing_value"] = -9.99
    assert_last_row_is_dropped(lambda: RVData.from_table(source))


def test_empty_cell_in_ecsv(tmp_path):
    source = table(JD)
    source["fwhm"] = MaskedColumn(np.arange(1.5, 7), mask=[0, 1, 0, 0, 0, 0])
    source.write(tmp_path / "star.ecsv")
    fwhm = read_rv(tmp_path / "star.ecsv").indicators["fwhm"]
    np.testing.assert_array_equal(fwhm, [1.5, np.nan, 3.5, 4.5, 5.5, 6.5])


def test_unit_in_a_note_and_a_logarithmic_one(save):
    above = described(rv="Velocity (1)", notes="Note (1): In km/s.")
    body = rows("{t:>11} {v:>10} {e}", offset=2400000, scale=1000)
    assert_is_sample(read_rv(save(above.replace(" m/s", " ---") + body)), 2400000)
    with pytest.raises(ValueError, match="not understood as a velocity"):
        read_rv(save(above.replace(" m/s", " [km/s]") + body))


def test_columns_known_only_by_their_description(save):
    text = described("Barycentric Julian date", "Radial velocity") + fixed(2400000)
    assert_is_sample(read_rv(save(text.replace("BJD", "Ep").replace("RV", "V"))), 2400000)
