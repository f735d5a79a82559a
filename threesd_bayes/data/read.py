"""Read radial velocities from one file or several, or from those that ship with the package."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from astropy.units import UnitBase

from threesd_bayes.data.formats import read_table
from threesd_bayes.data.formats.systemic import ListOfTables
from threesd_bayes.data.join import join
from threesd_bayes.data.meaning import interpret
from threesd_bayes.data.meaning.stars import rows_of, star_columns
from threesd_bayes.data.rvdata import RVData
from threesd_bayes.data.table import Options, RawTable, Reading
from threesd_bayes.words.notice import OptionError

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
    target: _Column = None,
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
    target : str, optional
        The star to read from a table of several, by its label in the table, such as ``"10700"``
        in a column ``HD``. Letter case and spaces do not matter. ``target=False`` says that the
        rows are all of one star, whatever their labels.

    Returns
    -------
    RVData
        In days and m/s. Times keep the file's own offset, unless `time_offset` is given or the
        files differ in offset. Other numeric columns become indicators, in their own units.

    Raises
    ------
    ValueError
        If the file cannot be read, or could be read in several ways. The message names the
        line to correct or the argument to pass. If the table holds several stars and `target` is
        not given, it lists them.

    Warns
    -----
    UserWarning
        When rows without a time, a velocity or an error are dropped, or a value is far out of
        scale.
    """
    paths = [Path(p).expanduser() for p in ([path] if isinstance(path, str | PathLike) else path)]
    if not paths:
        raise ValueError("The list of files is empty. Pass at least one path.")
    if len({p.resolve() for p in paths}) < len(paths):
        raise ValueError("The same file is listed twice. Pass each file once.")
    given = Options(
        time, rv, rv_err, instrument, rv_unit, rv_err_unit, time_unit, time_offset, target
    )
    per_file = [_per_file(name, value, len(paths)) for name, value in vars(given).items()]
    tables = [
        (*found, Options(*own))
        for p, *own in zip(paths, *per_file, strict=True)
        for found in _tables(p)
    ]
    readings, paths = [_reading(*each) for each in tables], [each[0] for each in tables]
    reading = readings[0] if len(paths) == 1 else join(readings, paths)
    with _naming(", ".join(map(str, paths))):
        return RVData._from_reading(reading)


class StarsOfTable(Mapping[str, RVData]):
    """The stars of one file, by their labels, in the order of the table.

    The file is parsed once, and a star's rows are interpreted when it is looked up. So a star that
    cannot be read (it may have two points) raises its own `ValueError`, and spares the others. A
    table that names no star has one, named after the file. The keywords are those of `read_rv`.
    """

    def __init__(self, path: _Path, **options: Any) -> None:
        self._path, self._options = Path(path).expanduser(), Options(**options)
        if self._options.target is not None:
            raise OptionError(
                "Every star of the table is read, so target= does not apply.", "target"
            )
        with _naming(self._path):
            self._table = read_table(self._path)
            self._found = star_columns(self._table, self._options)
        self._labels = self._found[0].names if self._found else [self._path.stem]

    def __getitem__(self, label: str) -> RVData:
        if label not in self:
            raise KeyError(label)
        table, found = self._table, self._found
        everything = np.ones(len(table.columns[0].values), dtype=bool)
        own = rows_of(table, found, found[0], label) if found else table.take(everything)
        reading = _reading(self._path, own, replace(self._options, target=False))
        with _naming(self._path):
            return RVData._from_reading(reading)

    def __contains__(self, label: object) -> bool:
        return label in self._labels

    def __iter__(self) -> Iterator[str]:
        return iter(self._labels)

    def __len__(self) -> int:
        return len(self._labels)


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


@contextmanager
def _naming(subject: object) -> Iterator[None]:
    """Say which file an error is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{subject}: {error}") from error.__cause__


def _tables(path: Path) -> list[tuple[Path, RawTable]]:
    """The table in a file, or those that the file lists."""
    with _naming(path):
        try:
            return [(path, read_table(path))]
        except ListOfTables as listing:
            paths = listing.paths
    tables = []
    for listed in dict.fromkeys(paths):
        with _naming(listed):
            tables.append((listed, read_table(listed)))
    return tables


def _reading(path: Path, table: RawTable, options: Options) -> Reading:
    with _naming(path):
        reading = interpret(table, options)
    reading.account = (("file", path.name), *reading.account)
    reading.warnings = [f"{path}: {warning}" for warning in reading.warnings]
    return reading
