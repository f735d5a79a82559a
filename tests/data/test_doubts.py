"""Files that can be read, but not in silence, and those that only look as if they were."""

import pytest

from tests.data.samples import assert_is_sample, rows
from threesd_bayes.data import read_rv

pytestmark = pytest.mark.filterwarnings("error")

CSV = "t,rv,err\n" + rows()
LABELLED = "t,rv,err,tel\n" + rows("{t},{v},{e},HARPS")
DOUBTFUL = {
    "placeholder": (CSV + "2455040.5,-8888,1\n", "velocity is far from all others at line 8"),
    "row in km/s": (CSV + "2455040.5,0.003,0.001\n", "error is far below the others at line 8"),
    "count of rows": (rows(offset=2450000) + "6,2.3,1.4\n", "time is far .* at line 7"),
    "misspelt label": (LABELLED + "2455040.5,1,1,HRAPS\n", "line 8 has no other point"),
}


@pytest.mark.parametrize("case", DOUBTFUL)
def test_doubt_is_voiced_and_shown(save, case):
    text, message = DOUBTFUL[case]
    with pytest.warns(UserWarning, match=message):
        data = read_rv(save(text))
    assert "\nwarning " in str(data)


def test_table_set_in_two_halves(save):
    path = save("t,rv,err,t,rv,err\n" + rows("{t},{v},{e},{t}1,{i},{e}"))
    with pytest.warns(UserWarning, match="only the first pair"):
        read_rv(path, time="t", rv="rv")


def test_one_copied_row_is_noted(save):
    assert "recur at line 8" in str(read_rv(save(CSV + rows().splitlines()[0])))


def test_a_table_that_was_pasted_twice_counts_once(save):
    assert_is_sample(read_rv(save(CSV + rows())))


def test_codes_that_alternate_are_asked_about(save):
    path = save(rows("{t} {v} {e} {tel}").replace("a", "1").replace("b", "2"))
    with pytest.raises(ValueError, match="instrument='col3' or instrument=False"):
        read_rv(path)
    assert read_rv(path, instrument="col3").instruments == ("1", "2")
    assert read_rv(path, instrument=False).instruments == ("default",)


LATER = rows(offset=-50)
TWO = {
    "comments": (f"# HARPS\n{CSV}# HIRES data follow here\n{LATER}", ("HARPS", "HIRES")),
    "upgrade": (f"# HARPS pre\n{CSV}# HARPS post\n{LATER}", ("HARPS post", "HARPS pre")),
    "first unnamed": (f"{CSV}# HIRES\n{LATER}", ("HIRES", "unknown")),
    "remark": (f"# HARPS\n{CSV}# clouds at HARPS\n{LATER}", ("default",)),
    "any heading": (
        "t,rv,err,ref\n" + rows("{t},{v},{e},HARPS") + rows("{t},{v},{e},PFS", offset=-50),
        ("HARPS", "PFS"),
    ),
    "codes": (rows("{t} {v} {e} 1") + rows("{t} {v} {e} 2", offset=-50), ("1", "2")),
    "spellings": (LABELLED + rows("{t},{v},{e},harps", offset=-50), ("HARPS",)),
    "stray marks": (
        LABELLED.replace("HARPS", "harps.", 1) + rows("{t},{v},{e},HARPS\0", offset=-50),
        ("HARPS",),
    ),
    "no labels": (
        "t,rv,err,tel\n" + rows("{t},{v},{e},") + rows("{t},{v},{e},", offset=-50),
        ("default",),
    ),
    "a plus": (LABELLED + rows("{t},{v},{e},HARPS+", offset=-50), ("HARPS", "HARPS+")),
    "named once": (
        "tel,t,rv,err\na" + rows(",{t},{v},{e}") + "b" + rows(",{t},{v},{e}", offset=-50),
        ("a", "b"),
    ),
}


@pytest.mark.parametrize("case", TWO)
def test_instruments_however_they_are_marked(save, case):
    text, instruments = TWO[case]
    data = read_rv(save(text))
    assert (len(data), data.instruments) == (12, instruments)
    assert len({*data.instrument[:6]}) == len({*data.instrument[6:]}) == 1
