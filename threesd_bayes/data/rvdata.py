"""The immutable radial-velocity time series that the rest of the package works on."""

import warnings
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike, NDArray

from threesd_bayes.data import arrays, display, selection
from threesd_bayes.data.arrays import Account, FloatArray, Points
from threesd_bayes.data.failed import failed_exposures, named
from threesd_bayes.data.formats.objects import from_object
from threesd_bayes.data.meaning import interpret
from threesd_bayes.data.nights import Nights
from threesd_bayes.data.table import Options, Reading
from threesd_bayes.words.notice import warn
from threesd_bayes.words.stars import FailedNotBinned


class RVData(Points):
    """Radial velocities of one star: immutable, sorted by time, in days and m/s.

    Parameters
    ----------
    time : array_like, Time or Quantity, shape (N,)
        Times in days. An astropy ``Time`` becomes its Julian date, in its own time scale,
        and so do dates of NumPy, pandas and Python (in UTC, if they have a time zone).
    rv : array_like or Quantity, shape (N,)
        Velocities in m/s.
    rv_err : float, array_like or Quantity, shape (N,), optional
        Standard errors in m/s, all positive. One number applies to every point. If one of `rv`
        and `rv_err` is a quantity in another unit, the other must be a quantity too.
    instrument : str or array_like, shape (N,), optional
        The instrument of each point. Without it, every point is labelled ``"default"``.
    indicators : mapping of str to array_like, each of shape (N,), optional
        Activity indicators and other covariates, in their own units, with NaN where missing.
    indicator_errors : mapping of str to array_like, each of shape (N,), optional
        Standard errors of those indicators that have them, under the indicator's name.

    Attributes
    ----------
    time, rv, rv_err, instrument, indicators, indicator_errors
        Read-only copies of the above in order of time (ties keep their order). `rv_err` is
        None when not given.
    instruments : tuple of str
        The distinct instrument labels, sorted.
    assumed_unit : bool
        True if the velocities come from a file or table that states no unit, none was given,
        and m/s was assumed. Arrays passed here are in m/s by contract.

    Examples
    --------
    A Boolean mask of shape (N,), in the order of `time`, picks points:

    >>> precise = data[data.rv_err < 3]
    """

    def __init__(
        self,
        time: ArrayLike,
        rv: ArrayLike,
        rv_err: ArrayLike | None = None,
        instrument: ArrayLike | None = None,
        indicators: Mapping[str, ArrayLike] | None = None,
        *,
        indicator_errors: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        days = arrays.as_days(time)
        size = days.size
        velocities = arrays.as_floats(rv, "rv", u.m / u.s)
        for name, values in (("time", days), ("rv", velocities)):
            arrays.require_series(values, name, size)
        if size < arrays.MIN_POINTS:
            raise ValueError(
                f"Too few points: got {size}, and at least {arrays.MIN_POINTS} are needed. "
                "Pass a longer series."
            )
        if constant := [name for name, x in (("time", days), ("rv", velocities)) if not np.ptp(x)]:
            raise ValueError(f"{constant[0]} is constant. Check that the right column was passed.")
        labels = arrays.as_labels(instrument, size)
        arrays.require_length(labels, "instrument", size)
        covariates, covariate_errors = arrays.checked_indicators(indicators, indicator_errors, size)
        errors = None if rv_err is None else arrays.checked_errors(rv_err, rv, size)

        order = np.argsort(days, kind="stable")
        self.__setstate__(
            {
                "time": days[order],
                "rv": velocities[order],
                "rv_err": None if errors is None else errors[order],
                "instrument": labels[order],
                "instruments": tuple(np.unique(labels).tolist()),
                "indicators": {name: x[order] for name, x in covariates.items()},
                "indicator_errors": {name: x[order] for name, x in covariate_errors.items()},
            }
        )

    @classmethod
    def from_table(
        cls,
        table: Any,
        *,
        time: str | int | None = None,
        rv: str | int | None = None,
        rv_err: str | int | None = None,
        instrument: str | int | None = None,
        rv_unit: str | u.UnitBase | None = None,
        rv_err_unit: str | u.UnitBase | None = None,
        time_unit: str | u.UnitBase | None = None,
        time_offset: float | None = None,
        target: str | int | None = None,
    ) -> "RVData":
        """Build from a table in memory, recognising columns and units as `read_rv` does.

        Parameters
        ----------
        table : Table, TimeSeries, DataFrame, xarray.Dataset or dict
            One row per observation. A named index or a coordinate counts as a column.
        time, rv, rv_err, instrument, rv_unit, rv_err_unit, time_unit, time_offset : optional
            As in `read_rv`.
        target : str, optional
            The star to read from a table of several, as in `read_rv`.

        Returns
        -------
        RVData
            In days and m/s.
        """
        given = Options(
            time, rv, rv_err, instrument, rv_unit, rv_err_unit, time_unit, time_offset, target
        )
        return cls._from_reading(interpret(from_object(table), given))

    @classmethod
    def _from_reading(cls, reading: Reading) -> "RVData":
        for message in reading.warnings:
            warnings.warn(message, UserWarning, stacklevel=3)
        series = reading.time, reading.rv, reading.rv_err, reading.instrument, reading.indicators
        data = cls(*series, indicator_errors=reading.indicator_errors)
        return data._noting(reading.account, reading.assumed_unit)

    def _noting(self, account: Account, assumed_unit: bool) -> "RVData":
        vars(self).update(_account=account, assumed_unit=assumed_unit)
        return self

    def select(
        self,
        *,
        start: Any = None,
        end: Any = None,
        instrument: str | Sequence[str] | None = None,
        having: str | Sequence[str] | None = None,
    ) -> "RVData":
        """Keep the points that meet every condition given.

        Parameters
        ----------
        start, end : float, Time, Quantity or str, optional
            The first and last time to keep, both included, in days on the scale of `time`.
            Dates such as ``"2020-01-31"`` (at 0 h) need `time` to hold full Julian dates.
        instrument : str or list of str, optional
            The instruments to keep.
        having : str or list of str, optional
            Indicators that must not be missing.

        Returns
        -------
        RVData
        """
        return self[selection.matching(self, start, end, instrument, having)]

    def __getitem__(self, mask: ArrayLike) -> "RVData":
        """The points at which a Boolean mask of shape (N,), in the order of `time`, is true."""
        keep = selection.checked_mask(self, mask)
        return RVData(
            self.time[keep],
            self.rv[keep],
            None if self.rv_err is None else self.rv_err[keep],
            self.instrument[keep],
            {name: values[keep] for name, values in self.indicators.items()},
            indicator_errors={name: x[keep] for name, x in self.indicator_errors.items()},
        )._noting(
            (*self._account, ("selected", f"{keep.sum()} of {len(self)} points")), self.assumed_unit
        )

    @property
    def night(self) -> NDArray[np.intp]:
        """Integers of shape (N,), equal for the points that one instrument took in one night."""
        return Nights(self.time, self.instrument).group

    @property
    def failed(self) -> NDArray[np.bool_]:
        """Booleans of shape (N,), true for velocities that no orbit could join to the others.

        They lie ten times further from their instrument's median than any sound point does.
        `null_model`, `star_model` and `bin_nightly` set them aside, and name them.
        """
        return failed_exposures(self)

    def bin_nightly(self) -> "RVData":
        """Average each instrument's points within each night.

        Times, velocities and indicators are weighted by ``1 / rv_err**2``, or equally without
        errors. Errors are those of the mean of independent points. An instrument's nights are
        cut in the longest part of the day in which it never observed. An exposure that has
        `failed` is left out, with a warning, unless its whole night has.

        Returns
        -------
        RVData
            One point per instrument and night.
        """
        nights = Nights(self.time, self.instrument, self.rv_err)
        if len(nights) < arrays.MIN_POINTS:
            raise ValueError(
                f"The data cover {len(nights)} night(s), and at least {arrays.MIN_POINTS} points "
                "are needed. Use them without binning."
            )
        left_out = self.failed & np.isin(nights.group, nights.group[~self.failed])
        warn(named(FailedNotBinned, self, left_out))
        nights.weights[left_out] = 0
        return RVData(
            nights.mean(self.time),
            nights.mean(self.rv),
            None if self.rv_err is None else nights.error(self.rv, self.rv_err),
            nights.instrument,
            {name: nights.mean(values) for name, values in self.indicators.items()},
            indicator_errors={
                name: nights.error(self.indicators[name], errors)
                for name, errors in self.indicator_errors.items()
            },
        )._noting(
            (*self._account, ("binned", f"{len(self)} points, by night and instrument")),
            self.assumed_unit,
        )

    def indicator(self, name: str) -> FloatArray:
        """Return an indicator that is about to be used, and so must have no missing value.

        Parameters
        ----------
        name : str
            A key of `indicators`.

        Returns
        -------
        ndarray, shape (N,)
            Its values, in the indicator's own unit.

        Raises
        ------
        ValueError
            If there is no such indicator, or it has missing values.
        """
        selection.require_known("indicator", name, self.indicators)
        values = self.indicators[name]
        if missing := int(np.isnan(values).sum()):
            raise ValueError(
                f"Indicator {name!r} is missing at {missing} of {len(self)} points. Keep the "
                f"others with data.select(having={name!r}), or use another indicator."
            )
        return values

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return f"<{display.headline(self)}>"

    def __str__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"RVData is immutable: build a new one to change {name!r}.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"RVData is immutable: build a new one without {name!r}.")

    def __getstate__(self) -> dict[str, Any]:
        return {k: dict(v) if isinstance(v, Mapping) else v for k, v in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _read_only(value) for name, value in state.items()})


def _read_only(value: Any) -> Any:
    if isinstance(value, dict):
        return MappingProxyType({name: _read_only(item) for name, item in value.items()})
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
    return value


def require_data(data: Any) -> None:
    """Refuse anything but an `RVData`."""
    if not isinstance(data, RVData):
        raise TypeError(
            f"data must be an RVData, not {type(data).__name__}. Build one with "
            "RVData(time, rv, rv_err) or read_rv(path)."
        )
