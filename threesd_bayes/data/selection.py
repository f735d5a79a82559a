"""Find the points that meet a user's conditions."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from astropy.time import Time

from threesd_bayes.data.arrays import MIN_POINTS, Mask, Points, as_days, is_julian_date

Names = str | Sequence[str] | None


def matching(data: Points, start: Any, end: Any, labels: Names, having: Names) -> Mask:
    keep = np.ones(len(data.time), dtype=bool)
    if start is not None:
        keep &= data.time >= _bound(data, start, "start")
    if end is not None:
        keep &= data.time <= _bound(data, end, "end")
    if labels is not None:
        keep &= np.isin(data.instrument, require_known("instrument", labels, data.instruments))
    if having is not None:
        for name in require_known("indicator", having, data.indicators):
            keep &= ~np.isnan(data.indicators[name])
    return keep


class NotAMask(TypeError, KeyError):
    """Also a KeyError, by which NumPy knows to keep an RVData whole in the cell of a table."""

    __str__ = TypeError.__str__


def checked_mask(data: Points, mask: Any) -> Mask:
    """One truth value per point, (N,). Numbers are refused: they could be positions or times."""
    keep = np.asarray(mask)
    if keep.dtype != bool or not keep.ndim or np.ma.is_masked(mask):
        raise NotAMask(
            "data[...] takes True or False for every point, as in data[data.rv_err < 3]. For "
            "positions, use np.isin(np.arange(len(data)), positions); for a range of times or an "
            "instrument, data.select(); for a column, data.rv or data.indicators[name]."
        )
    if keep.shape != data.time.shape:
        raise ValueError(
            f"The mask has shape {keep.shape}, and the data have {len(data.time)} points. Build it "
            "from these data, as in data[data.rv_err < 3]."
        )
    if keep.sum() < MIN_POINTS:
        raise ValueError(
            f"The selection leaves {keep.sum()} point(s), and at least {MIN_POINTS} are needed. "
            f"Widen it: the times run from {data.time[0]:.10g} to {data.time[-1]:.10g}."
        )
    return keep


def _bound(data: Points, value: Any, argument: str) -> float:
    """A limit in days. One with another offset than the data would silently keep every point."""
    moment = value
    if isinstance(value, str):
        try:
            moment = Time(value.replace("T", " "), format="iso")
        except ValueError:
            raise ValueError(
                f"{argument}={value!r} is not a time. Pass days, or a date such as '2020-01-31'."
            ) from None
    days = float(as_days(moment))
    full = is_julian_date(data.time[0])
    if (0 < days < 100_000) if full else is_julian_date(days):
        raise ValueError(
            f"{argument}={value} does not share the offset of the times, which run from "
            f"{data.time[0]:.10g} to {data.time[-1]:.10g}. Pass days on that scale."
        )
    return days


def require_known(kind: str, wanted: str | Sequence[str], present: Collection[str]) -> list[str]:
    """One name or several as a list, provided that the data have them all."""
    names = [str(name) for name in np.atleast_1d(wanted)]
    if unknown := [name for name in names if name not in present]:
        choices = ", ".join(map(repr, present))
        remedy = f"Choose one of: {choices}." if choices else f"These data have no {kind}s."
        raise ValueError(f"Unknown {kind} {unknown[0]!r}. {remedy}")
    return names
