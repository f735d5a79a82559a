"""Turn what a user passes into checked float64 arrays in days and m/s."""

import warnings
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from astropy import units as u
from astropy.time import Time, TimeDelta
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
Mask = NDArray[np.bool_]
Labels = NDArray[np.str_]
Named = dict[str, FloatArray]
Account = tuple[tuple[str, str], ...]  # how the data were read, and what was done to them since

MIN_POINTS = 3
DEFAULT_INSTRUMENT = "default"
UNIX_EPOCH = 2_440_587.5  # the Julian date of 1970-01-01
MJD_EPOCH = 2_400_000.5
JULIAN_DATES = (2_400_000, 2_500_000)


class Points:
    """What an RVData holds, for the modules that it is built on."""

    time: FloatArray
    rv: FloatArray
    rv_err: FloatArray | None
    instrument: Labels
    instruments: tuple[str, ...]
    indicators: Mapping[str, FloatArray]
    indicator_errors: Mapping[str, FloatArray]
    assumed_unit: bool = False
    _account: Account = ()


def is_julian_date(days: Any) -> Any:
    return (days > JULIAN_DATES[0]) & (days < JULIAN_DATES[1])


def unit_of(values: Any) -> u.UnitBase | None:
    if isinstance(values, list | tuple):
        return next(filter(None, map(unit_of, values)), None)
    unit = getattr(values, "unit", None)  # pandas has one too, which is something else
    return unit if isinstance(unit, u.UnitBase | u.FunctionUnitBase) else None


def as_floats(values: Any, name: str, unit: u.UnitBase | None = None) -> FloatArray:
    """Copy to float64, with NaN where masked, converting to `unit` if the values have one."""
    own_unit = unit_of(values)
    if own_unit and isinstance(values, list | tuple):
        if not all(map(unit_of, values)):
            raise ValueError(f"{name} mixes quantities with bare numbers. Give each value a unit.")
        values = [as_floats(value, name, own_unit) for value in values]
    try:
        if np.iscomplexobj(values) or np.asarray(values).dtype.kind in "mM":
            raise TypeError("got complex numbers, dates or durations")
        single = np.asarray(values).dtype.str.endswith("f4")
        if hasattr(values, "isna"):  # pandas has its own missing value
            values = values.to_numpy(dtype=np.float64, na_value=np.nan)
        array = np.array(np.asarray(values), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers, with NaN if missing: {error}.") from None
    array[np.broadcast_to(getattr(values, "mask", False), array.shape)] = np.nan
    if single and np.any(is_julian_date(array)):
        warnings.warn(
            f"{name} holds Julian dates in single precision, which rounds them to 6 hours. "
            "Load them again as float64.",
            stacklevel=2,
        )
    if unit is None or own_unit is None:
        return array
    try:
        return np.asarray(array * own_unit.to(unit))
    except ValueError:
        raise ValueError(
            f"{name} is in '{own_unit}', which cannot be converted to {unit}. Correct its unit."
        ) from None


def clock_days(time: Any) -> FloatArray | None:
    """Dates or durations of astropy, NumPy, pandas or Python in days; None for anything else."""
    if isinstance(time, Time | TimeDelta):
        return as_floats(time.jd, "time")
    plain = np.asarray(None if isinstance(time, list | tuple) and unit_of(time) else time)
    if plain.dtype == object and plain.size and all(isinstance(x, Time) for x in plain.flat):
        return clock_days(Time(list(plain.flat)))
    if plain.dtype == object and any(isinstance(x, date) for x in plain.flat):
        plain = pd.to_datetime(plain.ravel(), utc=True).tz_convert(None).values.reshape(plain.shape)
    if plain.dtype.kind == "M":
        return np.asarray((plain - np.datetime64(0, "D")) / np.timedelta64(1, "D") + UNIX_EPOCH)
    return np.asarray(plain / np.timedelta64(1, "D")) if plain.dtype.kind == "m" else None


def as_days(time: Any) -> FloatArray:
    """Times in days. Dates become Julian dates in their own time scale, or in UTC from a zone."""
    days = clock_days(time)
    return as_floats(time, "time", u.day) if days is None else days


def as_labels(instrument: Any, size: int) -> Labels:
    """One instrument label per point, from nothing, one label or many."""
    if instrument is None:
        return np.full(size, DEFAULT_INSTRUMENT)
    given = np.ma.asarray(instrument)
    labels = np.char.strip(np.asarray(given).astype(str))
    missing = np.isin(labels, ["", "nan", "None", "<NA>"]) | np.ma.getmaskarray(given)
    if np.any(missing):
        raise ValueError(
            f"instrument has {np.sum(missing)} missing label(s). Name the instrument of every "
            "point, or leave out those points."
        )
    return np.full(size, str(labels)) if labels.ndim == 0 else labels


def require_length(array: NDArray[Any], name: str, size: int) -> None:
    if array.shape != (size,):
        raise ValueError(
            f"{name} has {array.size} values in shape {array.shape}, and time has {size}. "
            "Pass one-dimensional arrays of equal length."
        )


def require_series(array: FloatArray, name: str, size: int) -> None:
    require_length(array, name, size)
    if (bad := np.flatnonzero(~np.isfinite(array))).size:
        raise ValueError(
            f"{name} has {bad.size} non-finite or masked value(s), the first at index {bad[0]}. "
            "Leave out those points."
        )


def checked_errors(rv_err: ArrayLike, rv: ArrayLike, size: int) -> FloatArray:
    units = [unit for unit in (unit_of(rv), unit_of(rv_err)) if unit]
    errors = as_floats(rv_err, "rv_err", u.m / u.s)
    if len(units) == 1 and units[0] != u.m / u.s:
        raise ValueError(
            f"One of rv and rv_err is in {units[0]}, and the other has no unit. Give a unit to "
            "both: multiply the bare numbers by the unit that they are in."
        )
    errors = np.full(size, errors) if errors.ndim == 0 else errors
    require_series(errors, "rv_err", size)
    if (bad := np.flatnonzero(errors <= 0)).size:
        raise ValueError(
            f"rv_err must be positive, but {bad.size} value(s) are <= 0, the first at index "
            f"{bad[0]}. Correct or leave out those points, or give no rv_err."
        )
    return errors


def checked_indicators(indicators: Any, errors: Any, size: int) -> tuple[Named, Named]:
    def checked(values: ArrayLike, label: str, unit: u.UnitBase | None) -> FloatArray:
        array = as_floats(values, label, unit)
        require_length(array, label, size)
        return np.where(np.isfinite(array), array, np.nan)

    indicators, errors = ({} if given is None else given for given in (indicators, errors))
    if not (hasattr(indicators, "items") and hasattr(errors, "items")):
        raise ValueError("indicators and their errors must map names to arrays: {'fwhm': values}.")
    if orphans := [name for name in errors if name not in indicators]:
        raise ValueError(
            f"indicator_errors has {orphans}, which indicators lacks. Use the indicator's name."
        )
    values = {str(k): checked(v, f"indicator {k!r}", None) for k, v in indicators.items()}
    return values, {
        str(k): checked(v, f"the error of {k!r}", unit_of(indicators[k])) for k, v in errors.items()
    }
