"""A text file as people save it reads like a clean one, or is refused with the cause."""

import gzip

import numpy as np
import pytest

from tests.data.samples import RV, TIME, assert_is_sample, rows
from threesd_bayes.data import read_rv
from threesd_bayes.data.formats.text import MAX_BYTES

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "time,rv,rv_err\n"
CSV = HEADER + rows()
SPACED = rows("{t} {v} {e}")
SAME = {
    "csv": CSV,
    "no header": rows(),
    "whitespace": "BJD RV eRV\n" + SPACED,
    "commented header": "# made today\n#err rv bjd\n" + rows("{e} {v} {t}"),
    "introduced header": "# Columns: err, rv, bjd\n" + rows("{e} {v} {t}"),
    "legend": "# Column 1: RV (m/s)\n# Column 2: RV error\n# Column 3: BJD\n" + rows("{v} {e} {t}"),
    "prose above": "# time in days\n# FWHM in km/s\n51 Peg 2020\n" + SPACED,
    "spaces in names": "RV (m/s) Error (m/s) BJD\n" + rows("{v} {e} {t}"),
    "wide names": "Julian Date   Radial Velocity   RV error\n" + SPACED,
    "rdb": "jdb\tvrad\tsvrad\n---\t----\t-----\n" + rows("{t}\t{v}\t{e}"),
    "typed rdb": "jdb\tvrad\tsvrad\nN\tN\t10N\n" + rows("{t}\t{v}\t{e}"),
    "padded tabs": "time\trv\terr\n" + rows("{t}\t\t{v}\t{e}"),
    "pipes": "| t | rv | err |\n|---|---:|---|\n" + rows("| {t} | {v} | {e} |"),
    "decimal commas": "time;rv;err\n" + rows("{t};{v};{e}").replace(".", ","),
    "spaced decimal commas": SPACED.replace(".", ","),
    "quoted decimal commas": HEADER + rows('"{t}","{v}","{e}"').replace(".", ","),
    "thousands": HEADER + rows('"{t}",{v},{e}').replace("2455", "2,455,"),
    "title": "sep=,\nHD 1234, night 2,,\n\n" + CSV,
    "epoch above a commented header": "T0 = 2455000.5\n# err rv t\n" + rows("{e} {v} {t}"),
    "footer": CSV + "\nMean,2.3,1.4\n6 rows\n",
    "blank and commented rows": CSV.replace("\n2455010", "\n\n,,\n#2455005.5,9,1\n2455010"),
    "trailing comments": SPACED.replace("\n", "  # cloudy\n", 1),
    "trailing delimiters": HEADER + rows("{t},{v},{e},"),
    "repeated header": CSV.replace("2455010", HEADER + "2455010"),
    "pandas index": ",time,rv,rv_err\n" + rows("{i},{t},{v},{e}"),
    "R index": '"time" "rv" "err"\n' + rows('"{i}" {t} {v} {e}'),
    "index without header": rows("{i} {t} {v} {e}"),
    "index last": "time,rv,rv_err,\n" + rows("{t},{v},{e},{i}"),
    "terminal colours": "\x1b[32mtime\x1b[0m,rv,rv_err\n" + rows(),
    "full-width digits": CSV.replace("5", "\uff15"),
    "numbers as header": "0,1,2\n" + rows(),
    "line break in a name": 'time,"RV\n(m/s)",err\n' + rows(),
    "plus or minus": "BJD RV\n" + rows("{t} {v} ± {e}"),
    "typographic minus": CSV.replace("-", "\u2212"),
    "fortran": rows("{t}D0 {v}d+00 {e}E0"),
    "unsorted": HEADER + "".join(reversed(rows().splitlines(keepends=True))),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    **{
        encoding: ("# Suárez\n" + CSV).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman")
    },
}


@pytest.mark.parametrize("case", SAME)
def test_reads_like_the_clean_file(save, case):
    data = read_rv(save(SAME[case]))
    assert_is_sample(data)
    assert not data.indicators


@pytest.mark.parametrize(
    "mark",
    ["", "nan", "NA", r"\nodata", "undefined", "-9999999", "-999.0", "--", "#N/A", "inf", "1e99"],
)
def test_rows_without_time_or_velocity_are_dropped_by_line(save, mark):
    text = f"{HEADER}2455000.5,{mark},1\n{rows()}\n{mark},1,1\n"
    with pytest.warns(UserWarning, match="Dropped 2 rows without a time or velocity: lines 2, 10"):
        data = read_rv(save(text))
    assert_is_sample(data)
    assert "lines 2, 10" in str(data)


@pytest.mark.parametrize("row", ["nan,nan,nan", "unknown,1.5,1.1"])
def test_empty_first_and_last_rows_are_counted(save, row):
    with pytest.warns(UserWarning, match="Dropped 2 rows .*: lines 2, 9"):
        assert_is_sample(read_rv(save(f"{HEADER}{row}\n{rows()}{row}\n")))


def test_one_label_however_its_accent_is_stored(save):
    content = ("t,rv,err,tel\n" + rows("{t},{v},{e},Coralié")).encode()
    for other in (
        content.replace("é".encode(), "e\u0301".encode(), 1),
        content.decode().encode("cp1252"),
    ):
        assert read_rv(save(other)).instruments == ("Coralié",)


def test_row_without_error_is_dropped(save):
    with pytest.warns(UserWarning, match="1 row without an error: line 8"):
        assert_is_sample(read_rv(save(CSV + "2455040.5,1,\n")))


def test_velocity_of_minus_999_among_its_like_is_real(save):
    data = read_rv(save("1.5 -1003.2 1\n2.5 -999.0 1\n3.5 -996.4 1\n"))
    assert data.rv[1] == -999


def test_blank_cells_of_aligned_columns_keep_their_place(save):
    text = (
        "time    rv  err  fwhm   bis\n"
        "1.5   10.5  1.0   7.1  0.30\n"
        "2.5   -3.5  1.0        0.20\n"
        "3.5    4.5  1.0   7.3\n"
        "4.5    1.5  1.0   7.4  0.10\n"
    )
    data = read_rv(save(text))
    np.testing.assert_array_equal(data.indicators["fwhm"], [7.1, np.nan, 7.3, 7.4])
    np.testing.assert_array_equal(data.indicators["bis"], [0.3, 0.2, np.nan, 0.1])


def test_repeated_times_are_kept(save):
    data = read_rv(save(CSV + f"{TIME[0]},5,1\n"))
    assert data.rv[:2].tolist() == [RV[0], 5]


REFUSED = {
    "empty": (b"", "empty"),
    "binary": (bytes(range(256)), "binary"),
    "spreadsheet": (b"PK\x03\x04abc", "as CSV"),
    "web page": ("<!DOCTYPE html><p>404 1 2</p>", "web page"),
    "cut gzip": (SAME["gzip"][:30], "damaged"),
    "header only": (HEADER, "no rows"),
    "two rows": (HEADER + "1,2,1\n2,3,1\n", "Too few points"),
    "typo in velocity": (CSV.replace("20.75", "2O.75"), "'2O.750000' in 'rv' at line 4"),
    "typo in first row": (CSV.replace("2455001", "24550O1"), "line 2"),
    "typo in last row": (CSV.replace("9.000000", "9.0x"), "line 7"),
    "flag on the last time": (CSV + "*2455040.5,1,1\n", "line 8"),
    "footnote mark": (CSV.replace("9.000000", "9\u00b9"), "line 7"),
    "one long line": ("1 " * 30_000, "limit of 50000 characters"),
    "zero error": (CSV.replace("2.000000", "0"), "<= 0 at line 5"),
    "extra field": (CSV.replace("20.75", "20,75"), "Line 4 has 4 fields"),
    "unplaceable blank": (rows("{t} {v} {e} 7.1").replace(" 20.750000", ""), "Line 3 has 3"),
    "comma or thousands": ("t rv err\n1 1,234 1\n2 2,345 1\n3 1,111 1\n", "'1,234'"),
    "two tables": (CSV + "rv,time,err\n" + rows("{v},{t},{e}"), "second table starts at line 8"),
    "header that does not fit": ("rv err time fwhm\n" + rows("{v} {e} {t}"), "does not fit"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusal_names_the_cause(save, case):
    content, message = REFUSED[case]
    with pytest.raises(ValueError, match=message):
        read_rv(save(content))


def test_size_limit_holds_after_unpacking(save):
    large = b"1" * (MAX_BYTES + 1)
    for content in (large, gzip.compress(large, compresslevel=1)):
        with pytest.raises(ValueError, match="limit of 20 MB"):
            read_rv(save(content))


def test_folder_and_absent_file(tmp_path):
    with pytest.raises(ValueError, match="folder"):
        read_rv(tmp_path)
    with pytest.raises(FileNotFoundError):
        read_rv(tmp_path / "absent")
