"""Tables that are already in memory: astropy, pandas and xarray."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
from astropy.table import Table

from threesd_bayes.data.arrays import as_floats, clock_days, is_julian_date, unit_of
from threesd_bayes.data.table import Column, RawTable


def from_object(table: Any, format: str = "") -> RawTable:
    columns, notes = [], []
    for name, values in _named_values(table):
        if isinstance(values, list) and (unit := unit_of(values)):
            values = as_floats(values, str(name), unit) * unit
        if np.ndim(values) == 1:
            columns.append(_column(str(name), values))
        else:
            notes.append(f"left out {name!r}, which is not one value per row")
    if len({len(column.values) for column in columns}) > 1:
        sizes = ", ".join(f"{column.name!r} has {len(column.values)}" for column in columns)
        raise ValueError(f"The columns differ in length ({sizes}). Pass one value per row.")
    if len(columns) < 2:
        raise ValueError("The table needs a column of times and a column of velocities.")
    meta = table.meta if isinstance(table, Table) else getattr(table, "attrs", {})
    return RawTable(
        format or type(table).__name__,
        columns,
        comments=_comments(meta),
        has_header=not all(c.name.removeprefix("col").isdigit() for c in columns),
        notes=notes,
    )


def _named_values(table: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(table, Table):
        yield from table.columns.items()
    elif hasattr(table, "data_vars"):  # xarray
        yield from ((name, table[name]) for name in (*table.coords, *table.data_vars))
    elif hasattr(table, "iloc") and hasattr(table, "columns"):  # pandas
        yield from table.items()
        for level, name in enumerate(table.index.names):  # last, so that positions stay valid
            index = table.index.get_level_values(level)
            if name is not None or index.dtype.kind == "M":
                yield "date" if name is None else name, index.to_series()
    elif isinstance(table, np.ndarray) and table.dtype.names:
        yield from ((name, table[name]) for name in table.dtype.names)
    elif isinstance(table, Mapping):
        yield from table.items()
    else:
        raise TypeError(
            "Expected an astropy Table or TimeSeries, a DataFrame, an xarray Dataset or a dict, "
            f"but got {type(table).__name__}. For a file, use read_rv."
        )


def _column(name: str, values: Any) -> Column:
    if (days := clock_days(values)) is not None:
        return Column(name, days, "d", epoch=0.0 if np.any(is_julian_date(days)) else None)
    info = values.info if isinstance(values, np.ndarray) and hasattr(values, "info") else None
    attrs = getattr(values, "attrs", None) or getattr(info, "meta", None) or {}
    stated = attrs.get("units", attrs.get("unit", ""))
    unit = str(unit_of(values) or (stated.get(name, "") if isinstance(stated, Mapping) else stated))
    description = str(getattr(info, "description", None) or attrs.get("long_name", ""))
    array = np.asarray(values)
    too_long = array.dtype.kind in "iu" and np.any(array > 2**53)  # for a float, as Gaia's ids are
    if array.dtype.kind in "iuf" and not too_long:
        cells = as_floats(values, name)
    else:
        text = [c.decode(errors="replace") if isinstance(c, bytes) else c for c in array]
        cells = np.array([str(cell).strip() for cell in text], dtype=object)
        if np.ma.isMaskedArray(values):
            cells[np.ma.getmaskarray(values)] = ""
    own = {} if hasattr(values, "iloc") else attrs  # a Series has those of its whole table
    column = Column(name, cells, unit, description, "\n".join(_comments(own)))
    for key in ("_FillValue", "missing_value", "null"):
        column.blank(attrs.get(key))
    return column


def _comments(meta: Mapping[str, Any]) -> list[str]:
    """Metadata as lines of text, which may state a unit or a time offset."""
    lines: list[str] = []
    groups = [meta, *(value for value in meta.values() if isinstance(value, Mapping))]
    for name, value in (item for group in groups for item in group.items()):
        value = value.get("value") if isinstance(value, Mapping) else value
        if str(name).lower() in ("comment", "comments", "description", "notes"):
            lines += map(str, value if isinstance(value, list | tuple) else str(value).split("\n"))
        elif isinstance(value, str | Real):
            lines.append(f"{name} = {value}")
    return lines
