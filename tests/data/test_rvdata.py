"""The container, its selections and its display."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.table import Table
from astropy.time import Time

from tests.data.samples import ERR, RV, TIME, assert_is_sample, rows
from threesd_bayes.data import RVData, example_data, read_rv

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def data():
    fwhm = [np.nan, 1, 2, 3, 4, 5]
    return RVData(TIME, RV, ERR, list("bababa"), {"fwhm": fwhm}, indicator_errors={"fwhm": ERR})


def test_sorting_is_stable_and_moves_every_column():
    data = RVData([2, 1, 2, 1], [0, 1, 2, 3], [1, 2, 3, 4], list("wxyz"), {"s": [5, 6, 7, 8]})
    assert data.rv.tolist() == [1, 3, 0, 2]
    assert data.rv_err.tolist() == [2, 4, 1, 3]
    assert data.instrument.tolist() == list("xzwy")
    assert data.indicator("s").tolist() == [6, 8, 5, 7]
    assert data.time.dtype == np.float64


def test_units_and_defaults():
    assert_is_sample(RVData(Time(TIME, format="jd"), RV * u.m / u.s, ERR * u.hm / (100 * u.s)))
    data = RVData([0, 12, 24] * u.h, [1, 2, 3] * u.km / u.s, 2 * u.m / u.s)
    assert (data.time[1], data.rv[0], data.rv_err.tolist()) == (0.5, 1000, [2, 2, 2])
    assert data.instruments == ("default",)
    assert RVData(TIME, RV).rv_err is None


def test_immutable_even_after_pickling(data):
    for copy in (data, pickle.loads(pickle.dumps(data))):
        assert_is_sample(copy)
        with pytest.raises(AttributeError, match="immutable"):
            copy.rv = RV
        with pytest.raises(TypeError):
            copy.indicators["new"] = RV
        for array in (copy.time, copy.rv_err, copy.instrument, copy.indicator_errors["fwhm"]):
            assert not array.flags.writeable


def test_inputs_are_copied():
    rv = np.array(RV)
    data = RVData(TIME, rv)
    rv[0] = 0
    assert data.rv[0] == RV[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": [1, 2], "rv": [1, 2]}, "Too few points"),
        ({"rv": [1, 2]}, "equal length"),
        ({"rv": [[1, 2, 3]]}, "one-dimensional"),
        ({"rv": [1, np.inf, 2]}, "non-finite"),
        ({"rv": np.ma.masked_equal([1, 2, 3], 2)}, "masked"),
        ({"rv": [1, 1, 1]}, "rv is constant"),
        ({"time": [1, 1, 1]}, "time is constant"),
        ({"rv": ["a", "b", "c"]}, "real numbers"),
        ({"rv": [1, 2, 3] * u.kg}, "cannot be converted"),
        ({"rv_err": [1, 0, 1]}, "must be positive"),
        ({"instrument": ["a", None, "b"]}, "missing label"),
        ({"indicators": {"s": [1]}}, "indicator 's' has 1"),
        ({"indicator_errors": {"s": [1, 1, 1]}}, "indicator's name"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        RVData(**{"time": [1, 2, 3], "rv": [3, 1, 2], **change})


def test_indicator_must_be_known_and_complete(data):
    with pytest.raises(ValueError, match="Choose one of: 'fwhm'"):
        data.indicator("rhk")
    with pytest.raises(ValueError, match="missing at 1 of 6"):
        data.indicator("fwhm")
    assert data.select(having="fwhm").indicator("fwhm").tolist() == [1, 2, 3, 4, 5]


def test_select_by_date_needs_the_same_offset(data):
    assert data.select(start="2009-06-25").time.tolist() == TIME[2:]
    with pytest.raises(ValueError, match="offset"):
        data.select(start=55010)
    with pytest.raises(ValueError, match="offset"):
        RVData(data.time - 2450000, data.rv).select(end="2009-07-10")
    with pytest.raises(ValueError, match="not a time"):
        data.select(start="June")


def test_select(data):
    assert data.select(start=TIME[1], end=Time(TIME[4], format="jd")).rv.tolist() == RV[1:5]
    assert data.select(instrument="a").indicator_errors["fwhm"].tolist() == ERR[1::2]
    with pytest.raises(ValueError, match="Choose one of: 'a', 'b'"):
        data.select(instrument="c")
    with pytest.raises(ValueError, match="leaves 0 point"):
        data.select(end=2455000)


@pytest.mark.parametrize("shift", [0, 0.25, 0.5, 0.75])
def test_nights_stay_whole_at_any_longitude(shift):
    time = np.array([0.9, 1.1, 1.0, 1.9, 2.1]) + shift
    indicators = {"s": [np.nan, 3, np.nan, 1, 2]}
    data = RVData(
        time,
        [0, 5, 7, 1, 3],
        [1, 2, 1, 1, 1],
        list("aabaa"),
        indicators,
        indicator_errors=indicators,
    )
    binned = data.bin_nightly()
    assert binned.instrument.tolist() == list("aba")
    np.testing.assert_allclose(binned.time - shift, [0.94, 1, 2])
    np.testing.assert_allclose(binned.rv, [1, 7, 2])
    np.testing.assert_allclose(binned.rv_err, [0.8**0.5, 1, 0.5**0.5])
    np.testing.assert_allclose(binned.indicators["s"], [3, np.nan, 1.5])
    np.testing.assert_allclose(binned.indicator_errors["s"], [3, np.nan, 5**0.5 / 2])


def test_display_gives_the_account_and_keeps_names_as_text(save):
    path = save("rjd,rv (km/s),err,<b>\x1b[1m\n" + rows("{t},{v},{e},1", offset=2.4e6, scale=1e3))
    data = pickle.loads(pickle.dumps(read_rv(path).select(start=55002)))
    for shown in (str(data), data._repr_html_()):
        for fact in ("comma-separated", "Julian date - 2400000", "km/s (stated)", "5 of 6 points"):
            assert fact in shown
    assert "\x1b" not in str(data)
    assert "&lt;b&gt;" in data._repr_html_()


def test_examples():
    k2, hd = example_data("k2-131"), example_data("hd164922")
    assert (len(k2), k2.instruments) == (70, ("harps-n", "pfs"))
    assert (len(hd), hd.instruments, list(hd.indicators)) == (401, ("a", "j", "k"), ["svalue"])
    with pytest.raises(ValueError, match="k2-131, hd164922"):
        example_data("sun")


def test_reading_needs_neither_pymc_nor_arviz():
    code = "import sys, threesd_bayes.data; print({'pymc', 'arviz'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_an_assumed_unit_is_remembered_and_shown(save):
    bare = save("bjd,rv,err\n" + rows(), "bare")
    stated = save("bjd,rv (m/s),err\n" + rows(offset=-100), "stated")
    data = read_rv(bare)
    derived = data.select(start=2455002), data.bin_nightly(), pickle.loads(pickle.dumps(data))
    for each in (data, *derived, read_rv([stated, bare])):
        assert each.assumed_unit
        assert "m/s assumed" in repr(each)
    for each in (read_rv(stated), read_rv(bare, rv_unit="m/s"), RVData(data.time, data.rv)):
        assert not each.assumed_unit
        assert "assumed" not in str(each)


def test_times_and_quantities_in_any_container():
    moments = Time(TIME, format="jd")
    zoned = pd.DatetimeIndex(moments.datetime64, tz="UTC").tz_convert("Etc/GMT+4")
    speeds = [v / 1000 * u.km / u.s for v in RV]
    for time in (list(moments), zoned, pd.Series(zoned), list(zoned), list(moments.datetime)):
        assert_is_sample(RVData(time, speeds, ERR * u.m / u.s))
        assert_is_sample(RVData.from_table({"time": time, "rv": speeds, "e (m/s)": ERR}))
    assert_is_sample(RVData([t * u.day for t in TIME], RV * u.m / u.s, ERR))
    assert len(RVData(TIME, RV).select(start=zoned[2] - pd.Timedelta("1h"))) == 4


def test_a_quantity_beside_bare_numbers_is_refused_until_both_have_units():
    rv, error = np.array([RV, ERR]) / 1000 * u.km / u.s
    for pair in ((rv, error.value), (rv.value, error), (rv, 0.001)):
        with pytest.raises(ValueError, match="Give a unit to both"):
            RVData(TIME, *pair)
    with pytest.raises(ValueError, match="Give each value a unit"):
        RVData(TIME, [*rv[:-1], 0.009])
    assert_is_sample(RVData(TIME, list(rv), error))


def test_a_mask_picks_points_from_every_column(data):
    picked = data[data.rv_err > 1.1]
    assert picked.rv.tolist() == [-12.25, 20.75, -7.5, 9.0]
    assert picked.instrument.tolist() == list("bbaa")
    np.testing.assert_array_equal(picked.indicators["fwhm"], [np.nan, 2, 3, 5])
    assert picked.indicator_errors["fwhm"].tolist() == picked.rv_err.tolist()
    assert data[[False, True] * 3].instruments == ("a",)
    with pytest.raises(ValueError, match="have 6 points"):
        data[[True] * 5]
    with pytest.raises(ValueError, match="leaves 1 point"):
        data[data.rv > 20]


@pytest.mark.parametrize(
    "index", [0, True, slice(3), "rv", [0, 1] * 3, np.ma.masked_equal(RV, 9) < 20], ids=range(6)
)
def test_only_a_mask_picks_points(data, index):
    with pytest.raises(TypeError, match=r"^data\[...\] takes True or False"):
        data[index]


def test_data_stay_whole_in_the_cell_of_a_table(data):
    for table in (pd.DataFrame({"data": [data, data]}), Table({"data": [data, data]})):
        assert table["data"][1] is data


def test_too_few_nights_to_bin():
    data = RVData([0.9, 1.0, 1.1, 2.0], [1, 2, 3, 4])
    assert data.night.tolist() == [0, 0, 0, 1]
    with pytest.raises(ValueError, match="cover 2 night"):
        data.bin_nightly()
