import numpy as np
import pytest

from threesd_bayes.data.epochs import require_epoch


def check(epoch, start, span=300):
    require_epoch(epoch, start + np.linspace(0, span, 5), "The transit")


@pytest.mark.parametrize(
    ("epoch", "start", "words"),
    [
        (2100.3, 9000, "19 years .* from TESS, and data.time like BJD - 2450000. .* gives 9100.3"),
        (9100.3, 2000, "subtract 7000, which gives 2100.3"),
        (
            2459100.3,
            9000,
            "over a century .* gives 9100.3, or read the data with time_offset=2450000",
        ),
        (2459100.3, 2000, "time_offset=2457000"),
        (2459100.3, 59000, "gives 59100.3.* An MJD's offset is 2400000.5"),
        (9100.3, 2459000, "add 2450000, which gives 2459100.3"),
        (2100.3, 2459000, "add 2457000"),
        (133.5, 6000, "from Kepler and K2.* add 4833"),
        (5000.5, 15000, "data.time like BJD - 2440000.* add 10000"),
        (1e9, 9000, "over a century .* Give it on the scale of data.time"),
    ],
)
def test_another_offset_is_refused_and_named(epoch, start, words):
    with pytest.raises(ValueError, match=words):
        check(epoch, start)


@pytest.mark.parametrize(
    ("epoch", "start"),
    [
        (1.0, 0),  # simulated data
        (7100.3, 9300),  # K2's transits, and velocities six years later
        (1400.3, 3400),  # the same for TESS, with its offset on both
        (8500.3, 4000),  # archival velocities, twelve years before the transits
        (4955.0, 9000),  # Kepler's first transits
        (2451659.9, 2460000),  # full dates leave no doubt
    ],
)
def test_an_old_ephemeris_is_taken(epoch, start):
    assert check(epoch, start) is None


def test_the_remedy_for_an_ambiguous_pair_works():
    with pytest.raises(ValueError, match="give both as full Julian dates"):
        check(1659.9, 8700)
    check(2451659.9, 2458700)
