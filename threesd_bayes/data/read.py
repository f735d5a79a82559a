"""Read radial velocities from one file or several, or from those that ship with the package."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from astropy.units import UnitBase

from threesd_bayes.data.formats import read_table
from threesd_bayes.data.join import join
from threesd_bayes.data.meaning import interpret
from threesd_bayes.data.rvdata import RVData
from threesd_bayes.data.table import Options, Reading

_EXAMPLES = ("k2-131", "hd164922")

_Path = str | PathLike[str]
_Column = str | int | Sequence[str | int | None] | None
_Unit: TypeAlias = str | UnitBase | Sequence[str | UnitBase | None] | None


def read_rv(
    path: _Path | Sequence[_Path],
    *,
    time: _Column = None,
    rv: _Column = None,
    rv_err: _Column = None,
    instrument: _Column = None,
    rv_unit: _Unit = None,
    rv_err_unit: _Unit = None,
    time_unit: _Unit = None,
    time_offset: float | Sequence[float | None] | None = None,
) -> RVData:
    """Read radial velocities from a table in any common format.

    The format, the columns and the units are recognised from the content. Print the result to
    see what was understood.

    Parameters
    ----------
    path : path, or list of paths
        A file of at most 20 MB. Several files are joined, and each one without an instrument
        column becomes an instrument named after it. Every other argument then takes one value
        for all files, or a list with one per file (None to have it recognised).
    time, rv, rv_err, instrument : str or int, optional
        A column, by name or by position from 0. ``rv_err=False`` and ``instrument=False`` say
        that there is no such column.
    rv_unit : str or Unit, optional
        The unit of the velocities in the file, such as ``"km/s"``. It overrides the file.
    rv_err_unit : str or Unit, optional
        The unit of the errors, where it differs from that of the velocities.
    time_unit : str or Unit, optional
        The unit of the times in the file, such as ``"s"``. It overrides the file.
    time_offset : float, optional
        Days to add to the times to make them full Julian dates.

    Returns
    -------
    RVData
        In days and m/s. Times keep the file's own offset, unless `time_offset` is given or the
        files differ in offset. Other numeric columns become indicators, in their own units.

    Raises
    ------
    ValueError
        If the file cannot be read, or could be read in several ways. The message names the
        line to correct or the argument to pass.

    Warns
    -----
    UserWarning
        When rows without a time, a velocity or an error are dropped.
    """
    paths = [Path(p).expanduser() for p in ([path] if isinstance(path, str | PathLike) else path)]
    if not paths:
        raise ValueError("The list of files is empty. Pass at least one path.")
    if len({p.resolve() for p in paths}) < len(paths):
        raise ValueError("The same file is listed twice. Pass each file once.")
    given = Options(time, rv, rv_err, instrument, rv_unit, rv_err_unit, time_unit, time_offset)
    per_file = [_per_file(name, value, len(paths)) for name, value in vars(given).items()]
    readings = [_read_one(p, Options(*own)) for p, *own in zip(paths, *per_file, strict=True)]
    reading = readings[0] if len(paths) == 1 else join(readings, paths)
    try:
        return RVData._from_reading(reading)
    except ValueError as error:
        raise ValueError(f"{', '.join(map(str, paths))}: {error}") from None


def example_data(name: str) -> RVData:
    """Load a published data set that ships with the package.

    Parameters
    ----------
    name : {"k2-131", "hd164922"}
        K2-131 has 70 points from HARPS-N and PFS (Dai et al. 2017). HD 164922 has 401 points
        from HIRES, before and after its upgrade, and the APF (Fulton et al. 2016).

    Returns
    -------
    RVData
        Full Julian dates in days, and velocities in m/s.

    Notes
    -----
    The tables come from the example data of radvel, under the MIT licence.
    """
    if name not in _EXAMPLES:
        raise ValueError(f"Unknown example {name!r}. Choose one of: {', '.join(_EXAMPLES)}.")
    return read_rv(Path(__file__).with_name("examples") / f"{name}.txt", rv_unit="m/s")


def _per_file(name: str, value: Any, count: int) -> list[Any]:
    if not isinstance(value, list | tuple | np.ndarray):
        return [value] * count
    if len(value) != count:
        raise ValueError(
            f"{name} has {len(value)} entries for {count} file(s). Pass one value, or one per file."
        )
    return list(value)


def _read_one(path: Path, options: Options) -> Reading:
    try:
        reading = interpret(read_table(path), options)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error.__cause__
    reading.account = (("file", path.name), *reading.account)
    reading.warnings = [f"{path}: {warning}" for warning in reading.warnings]
    return reading
