"""Tables that hold more than one series: several stars, or indicators stacked as rows."""

import numpy as np
import pytest
from astropy.table import Table

from tests.data.samples import ERR, RV, TIME, assert_is_sample, rows
from threesd_bayes.data import RVData, read_rv
from threesd_bayes.data.read import StarsOfTable

pytestmark = pytest.mark.filterwarnings("error")


def two(first, second, template="{},{{t}},{{v}},{{e}}"):
    """The sample under the second label, below other rows under the first."""
    return rows(template.format(first), offset=0.3, scale=2) + rows(template.format(second))


LAST = "{{t}},{{v}},{{e}},{}"
SEVERAL = {
    "heading": ("Star,t,rv,err\n" + two("a", "b"), "b"),
    "catalogue": ("t,rv,err,TIC\n" + two(261136679, 7, LAST), "TIC 7"),
    "Karmn": ("Karmn,t,rv,err\n" + two("J00067-075", "J00183+440"), "J00183+440"),
    "designations": ("t,rv,err,x\n" + two("GJ 667C", "HD 10700", LAST), "hd10700"),
    "constellations": ("t,rv,err,x\n" + two("51 Peg", "tau Cet", LAST), "tau Cet"),
    "no header": (two("HD1461", "HD4208"), "HD4208"),
    "layout": ("Stern,t,rv,err\n" + two("Wega", "Atair"), "Atair"),
    "layout, numbers": ("Nr,t,rv,err\n" + two(1461, 4208), 4208),
    "named once": (
        "Name,t,rv,err\na" + rows(",{t},{v},2", offset=1) + "b" + rows(",{t},{v},{e}"),
        "b",
    ),
    "second name": ("Name,HD,t,rv,err\n" + two("a,1461", "b,4208"), "4208"),
}


@pytest.mark.parametrize("case", SEVERAL)
def test_several_stars_are_listed_and_one_can_be_picked(save, case):
    text, target = SEVERAL[case]
    with pytest.raises(ValueError, match=r"names 2 stars: .*\(6 rows\), .*\(6 rows\).*target="):
        read_rv(save(text))
    data = read_rv(save(text), target=target)
    assert_is_sample(data)
    assert (data.instruments, dict(data.indicators)) == (("default",), {})
    assert len(read_rv(save(text), target=False)) == 12


ONE = {
    "spellings": "object,t,rv,err\n" + two("HD 10700", "hd_010700"),
    "file names": "name,t,rv,err\n" + rows("night{i}.fits,{t},{v},{e}"),
    "instruments": two("north", "south"),
    "seasons": "field,t,rv,err\n" + rows("early,{t},{v},{e}", offset=99) + rows("late,{t},{v},{e}"),
}


@pytest.mark.parametrize("case", ONE)
def test_other_labels_are_not_stars(save, case):
    assert len(read_rv(save(ONE[case]))) == ONE[case].count("245")


def test_blocks_under_an_unknown_heading_are_asked_about(save):
    path = save("t,rv,err,x\n" + two(1461, 4208, LAST))
    with pytest.raises(ValueError, match="start over wherever 'x' changes"):
        read_rv(path)
    assert len(read_rv(path, target=False)) == len(read_rv(path, instrument="x")) == 12


def test_a_target_is_never_ignored(save):
    with pytest.raises(ValueError, match=r"target='c' is not in .*Choose from 'a'"):
        read_rv(save(SEVERAL["heading"][0]), target="c")
    with pytest.raises(ValueError, match="no column was recognised as naming stars"):
        read_rv(save("t,rv,err\n" + rows()), target="c")


def test_messages_about_one_star_give_the_lines_of_the_file(save):
    path = save(SEVERAL["heading"][0] + "b,2455040.5,nan,1\n,2455041.5,1,1\n")
    with pytest.warns(UserWarning, match="name no star: line 15|or velocity: line 14") as caught:
        assert_is_sample(read_rv(path, target="b"))
    assert len(caught) == 2


def test_ids_too_long_for_a_float_stay_apart():
    ids = np.repeat([2452378776434477184, 2452378776434477185], 6)
    table = Table({"source_id": ids, "t": TIME * 2, "rv": RV[::-1] + RV, "err": ERR * 2})
    assert_is_sample(RVData.from_table(table, target="2452378776434477185"))


def test_files_of_different_stars_are_not_joined_in_silence(save):
    paths = [
        save("star,t,rv,err\n" + rows(x + ",{t},{v},{e}", offset=len(x)), x) for x in ("a", "bb")
    ]
    with pytest.raises(ValueError, match=r"different stars \('a', 'bb'\)"):
        read_rv(paths)
    assert len(read_rv(paths, target=False)) == len(read_rv(paths, target=["a", "bb"])) == 12


def test_every_star_of_a_table_and_one_that_cannot_be_read(save):
    stars = StarsOfTable(save(SEVERAL["heading"][0] + "c,2455040.5,1,1\n"), rv_unit="m/s")
    assert list(stars) == ["a", "b", "c"]
    assert_is_sample(stars["b"])
    with pytest.raises(ValueError, match="Too few points"):
        stars["c"]
    assert_is_sample(StarsOfTable(save(rows(), "alone.csv"))["alone"])


@pytest.mark.parametrize("header", ["", "t,rv,err,inst\n", "t,rv,err,kind\n"])
def test_stacked_indicators_are_paired_with_the_velocities(save, header):
    fwhm = rows("{t},7.{i},0.01,FWHM").splitlines(keepends=True)[:0:-1]  # reversed, and one short
    text = rows("{t},{v},{e},SPEC", scale=1000) + "".join(fwhm) + rows("{t},-4.{i},0.02,RHK")
    data = read_rv(save(header + text), rv_unit="km/s")
    assert_is_sample(data)
    np.testing.assert_allclose(data.indicators["FWHM"], [np.nan, 7.1, 7.2, 7.3, 7.4, 7.5])
    np.testing.assert_allclose(data.indicator_errors["RHK"], 0.02)


@pytest.mark.parametrize("labels", [("H", "K"), ("HARPS-N", "HARPS-S"), ("H16", "V15")])
def test_instruments_coded_like_indicators_stay_instruments(save, labels):
    assert read_rv(save(two(*labels, LAST))).instruments == labels


def test_unknown_series_at_the_same_times_are_asked_about(save):
    text = rows("{t},{v},{e},one") + rows("{t},1.{i},{e},two")
    with pytest.raises(ValueError, match=r"'one' and 'two' have the same times.*='col3'"):
        read_rv(save(text))
    assert read_rv(save(text), instrument="col3").instruments == ("one", "two")
    with pytest.warns(UserWarning, match="have the same times"):
        assert read_rv(save("t,rv,err,inst\n" + text)).instruments == ("one", "two")
    arms = text.replace("one", "blue").replace("two", "red")
    assert read_rv(save(arms)).instruments == ("blue", "red")
    with pytest.raises(ValueError, match="same times come again"):
        read_rv(save(rows() + rows("{t},1.{i},{e}")))


NUMBERED = rows("{t} {v} {e} 0") + "".join(rows(f"{{t}} {n}.{{i}} 0.1 {n}") for n in (1, 2, 3))


@pytest.mark.parametrize(
    "legend",
    [
        "#  0 - RV\n#  1 - FWHM\n#  2 - BIS\n#  3 - Flux\n",
        "# last column: 0=RV, 1=FWHM, 2=BIS, 3=Flux\n",
        "# 0: Radial velocity 1: FWHM 2: BIS 3: Flux\n# time value error series\n",
    ],
    ids=range(3),
)
@pytest.mark.parametrize("options", [{}, {"instrument": 3}], ids=len)
def test_numbered_series_take_their_names_from_a_comment(save, legend, options):
    data = read_rv(save(legend + NUMBERED), **options)
    assert_is_sample(data)
    assert list(data.indicators) == ["FWHM", "BIS", "Flux"]
    np.testing.assert_allclose(data.indicators["BIS"], 2 + np.arange(6) / 10)


def test_numbered_series_without_names(save):
    with pytest.warns(UserWarning, match="rows with 0 in 'col3' were read as the velocities"):
        assert_is_sample(read_rv(save(NUMBERED)))
    with pytest.warns(UserWarning, match="'0' and '1' have the same times"):
        assert len(read_rv(save(NUMBERED), instrument=3)) == 24


def test_an_indicator_at_other_times_is_no_instrument(save):
    with pytest.warns(UserWarning, match="'FWHM' are an indicator, but most are at other times"):
        data = read_rv(save(rows("{t},{v},{e},SPEC") + rows("{t},7.{i},0.1,FWHM", offset=0.3)))
    assert_is_sample(data)
    assert np.isnan(data.indicators["FWHM"]).all()


def test_an_object_without_velocities_is_no_second_star(save):
    text = "epoch,object,sep,rv,rv_err\n2455002.5,1,512.5,,\n" + rows("{t},0,,{v},{e}")
    assert_is_sample(read_rv(save(text)))
    with pytest.raises(ValueError, match=r"names 2 stars: '0' .*, '2'"):
        read_rv(save(text + "2455003.5,2,,4.5,1.5\n"))
