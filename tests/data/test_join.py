"""Several files as one series."""

import numpy as np
import pytest

from tests.data.samples import RV, TIME, assert_is_sample, rows
from threesd_bayes.data import read_rv

pytestmark = pytest.mark.filterwarnings("error")

OTHER = "bjd,rv,err,fwhm\n2455002.5,1,1,7\n2455004.5,2,1,8\n"


@pytest.mark.parametrize(
    ("above", "offset"),
    [
        ("bjd", 0),
        ("rjd", 2400000),
        ("MJD", 2400000.5),
        ("BJD - 2450000", 2450000),
        ("BKJD", 2454833),
        ("# Times are BJD-2,455,000\ntime", 2455000),
    ],
)
def test_offsets_are_reconciled(save, above, offset):
    paths = [save(f"{above},rv,err\n" + rows(offset=offset), "harps.csv"), save(OTHER, "pfs.csv")]
    data = read_rv(paths)
    assert data.instruments == ("harps", "pfs")
    assert_is_sample(data.select(instrument="harps"))
    assert np.isnan(data.indicators["fwhm"]).sum() == len(TIME)


@pytest.mark.parametrize("offset", [2400000, 2450000])
def test_unknown_offset_is_refused_until_given(save, offset):
    paths = [save(rows(offset=offset, scale=1000), "a"), save(OTHER, "b")]
    with pytest.raises(ValueError, match="time_offset="):
        read_rv(paths, rv_unit=["km/s", None])
    data = read_rv(paths, rv_unit=["km/s", None], time_offset=[offset, None])
    assert_is_sample(data.select(instrument="a"))


def test_shared_offset_is_kept(save):
    first = save("rjd,rv,err,tel\n" + rows("{t},{v},{e},{tel}", offset=2400000), "x")
    data = read_rv([first, save(OTHER.replace("2455", "55"), "y")])
    assert data.instruments == ("a", "b", "y")
    assert_is_sample(data.select(instrument=["a", "b"]), offset=2400000)


def test_files_that_all_lack_an_offset(save):
    paths = [save(rows(offset=2450000), "a"), save("5002.5,1,1\n5004.5,2,1\n", "b")]
    with pytest.warns(UserWarning, match="taken to share one"):
        assert len(read_rv(paths)) == 8
    with pytest.raises(ValueError, match="time_offset="):
        read_rv([paths[0], save(rows(offset=2400000), "c")])


def test_unstated_offsets_far_apart_are_refused(save):
    paths = [save(rows(offset=2450000), "a"), save(rows(offset=2454833.5), "b")]
    with pytest.raises(ValueError, match="time_offset="):
        read_rv(paths)


def test_indicator_in_two_units_is_pointed_out(save):
    first = save("bjd,rv,err,fwhm\n" + rows("{t},{v},{e},7500"), "a")
    with pytest.warns(UserWarning, match="'fwhm' is 1000 times larger"):
        read_rv([first, save(OTHER, "b")])


def test_an_indicator_is_converted_between_stated_units(save):
    texts = (f"bjd,rv,err,fwhm\nd,m/s,m/s,{unit}\n" for unit in ("m/s", "km/s"))
    first = save(next(texts) + rows("{t},{v},{e},7500"), "a")
    second = save(next(texts) + rows("{t},{v},{e},7.5", offset=-50), "b")
    np.testing.assert_allclose(read_rv([first, second]).indicators["fwhm"], 7500)


def test_a_point_in_two_files_counts_once(save):
    assert_is_sample(read_rv([save(rows(), "a"), save(f"{TIME[0]},{RV[0]},1\n", "b")]))


def test_refusals(save):
    first, bare = save(rows(), "a"), save(rows("{t},{e}"), "b")
    with pytest.raises(ValueError, match="rv_err=False"):
        read_rv([first, bare])
    with pytest.raises(ValueError, match="listed twice"):
        read_rv([first, first])
    with pytest.raises(ValueError, match="1 entries for 2 file"):
        read_rv([first, bare], rv=[1])
    with pytest.raises(ValueError, match="empty"):
        read_rv([])
