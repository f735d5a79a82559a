"""Whether a time that a user gives, such as that of a transit, is on the scale of the data's."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from threesd_bayes.data.arrays import MJD_EPOCH, UNIX_EPOCH, FloatArray
from threesd_bayes.data.meaning.times import KEPLER, TESS
from threesd_bayes.words.notice import OptionError

_DECADE, _CENTURY = 3_652.5, 36_525.0
"""In days. Ephemerides often lie up to the first from the data, and never beyond the second."""
_NEARER = 3.0
"""In between, a time is refused if another offset brings it this many times nearer to the data."""
_AHEAD = 366.0
"""In days: how far into the future a predicted transit is commonly quoted."""


class _Offset(NamedTuple):
    """What people subtract from Julian dates, and the values that they write in that way."""

    days: float
    name: str
    first: float
    last: float = np.inf


_OFFSETS = (
    _Offset(0.0, "a full Julian date", 2_444_000),
    _Offset(2_400_000.0, "BJD - 2400000 or an MJD", 44_000),
    _Offset(2_440_000.0, "BJD - 2440000", 10_000),
    _Offset(2_450_000.0, "BJD - 2450000", 0),
    _Offset(KEPLER, "BJD - 2454833, as from Kepler and K2", 120, 3_600),
    _Offset(TESS, "BJD - 2457000, as from TESS", 1_325),
)


def _readings(value: float) -> Iterator[_Offset]:
    """The offsets under which a value is a date of their own era, and not of the future."""
    latest = UNIX_EPOCH + datetime.now(UTC).timestamp() / 86_400 + _AHEAD
    return (x for x in _OFFSETS if x.first <= value <= min(x.last, latest - x.days))


def require_epoch(epoch: float, time: FloatArray, name: str) -> None:
    """Refuse a time in days that has another offset than the data's times (N,), and name both.

    ``name`` is what the message calls it. Half a day, as between an MJD and a reduced BJD, cannot
    be seen in the times: `threesd_bayes.planets.ephemeris` finds that in the velocities.
    """
    first, last = float(np.min(time)), float(np.max(time))

    def gap(value: float) -> float:
        return max(first - value, value - last, 0.0)

    if gap(epoch) <= _DECADE:
        return
    readings = [
        (gap(epoch + own.days - theirs.days), own, theirs)
        for own in _readings(epoch)
        for theirs in _readings((first + last) / 2)
    ]
    likely = min(readings, key=lambda reading: reading[0], default=None)
    mended = likely is not None and _NEARER * likely[0] < gap(epoch)
    if not mended and gap(epoch) <= _CENTURY:
        return
    distance = "over a century" if gap(epoch) > _CENTURY else f"{gap(epoch) / 365.25:.0f} years"
    fault = (
        f"{name} is {epoch:.12g}, {distance} from the data, whose times run from {first:.8g} to "
        f"{last:.8g}."
    )
    if likely is None or not mended:
        raise ValueError(f"{fault} Give it on the scale of data.time.")
    remedy = _remedy(epoch, *likely[1:], gap(epoch) <= _CENTURY)
    raise OptionError(f"{fault} {remedy}", *["time_offset"] * (not likely[1].days))


def _remedy(epoch: float, own: _Offset, theirs: _Offset, possible: bool) -> str:
    """For an epoch and data with these offsets. It is ``possible`` that they have the same."""
    shift = own.days - theirs.days
    text = (
        f"It looks like {own.name}, and data.time like {theirs.name}. If so, "
        f"{'add' if shift > 0 else 'subtract'} {abs(shift):.0f}, which gives {epoch + shift:.12g}"
    )
    if not own.days:
        text += f", or read the data with time_offset={theirs.days:.0f}"
    text += "."
    if 2_400_000 in (own.days, theirs.days):
        text += f" An MJD's offset is {MJD_EPOCH}, half a day more."
    if possible:
        text += " If the two do share an offset, give both as full Julian dates."
    return text
