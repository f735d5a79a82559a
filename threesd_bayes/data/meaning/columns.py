"""Decide which columns hold the time, the velocity, its error and the instrument."""

import re
from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np

from threesd_bayes.data import names
from threesd_bayes.data.arrays import FloatArray
from threesd_bayes.data.cells import (
    as_labels,
    floats,
    holds_codes,
    holds_values,
    is_row_number,
    numbers,
)
from threesd_bayes.data.table import Column, Options, RawTable, excerpt, listed
from threesd_bayes.words.notice import OptionError

Given = dict[str, Column | None]  # by role; None says that there is no such column
Series = tuple[Column, Column, Column | None]  # time, velocity, error

_SAME_MOMENT = 0.02  # days: more than the light time across the Earth's orbit
MOST_INSTRUMENTS = 12  # a column with more labels than this tells something else apart
_INSTRUMENT_DESCRIPTION = re.compile(
    r"(?i)(\[[^]]*\]|[?*\s])*(the )?(observator(y|ies)|telescope|instrument|spectrograph)s?\b"
)
# In a description, or in the Unified Content Descriptor that VizieR and VOTables add to it.
_A_TIME = re.compile(r"(?i)^\W*(\w+ )?julian da(te|y)|ucd=time\.epoch")
_A_VELOCITY = re.compile(
    r"(?i)^\W*((bary|helio)centric |relative )?radial velocity(?! (err|unc))"
    r"|ucd=spect\.dopplerVeloc"
)


class ColumnRoles(NamedTuple):
    time: Column
    rv: Column
    rv_err: Column | None
    instrument: Column | None
    flags: Sequence[Column] = ()  # codes for another program, whose meaning is local to the file

    def others(self, table: RawTable) -> list[Column]:
        return [
            column for column in table.columns if column not in (*self, *self.flags, *table.ignored)
        ]


def given_columns(table: RawTable, options: Options) -> Given:
    """The columns that the user has named."""
    return {
        role: None if value is False and role not in ("time", "rv") else _find(table, role, value)
        for role in ("time", "rv", "rv_err", "instrument")
        if (value := getattr(options, role)) is not None
    }


def choose_columns(table: RawTable, options: Options) -> ColumnRoles:
    given = given_columns(table, options)
    taken = [column for column in given.values() if column]
    if len(set(taken)) < len(taken):
        raise ValueError(f"One column was given two roles: {listed(taken)}. Pass a column each.")
    free = [column for column in table.columns if column not in (*taken, *table.ignored)]
    series = _by_name(table, given, free) if table.has_header else _by_position(table, given)
    if "instrument" in given:
        return ColumnRoles(*series, given["instrument"])
    if table.has_header:
        labels = [c for c in free if names.is_instrument(c.name) and any(as_labels(c))]
        labels = labels or [c for c in free if c not in series and _holds_instruments(table, c)]
    else:  # text that repeats, as file names do not
        labels = [c for c in free[::-1] if not holds_values(c) and _count(c) < len(c.values)]
    if labels:
        labels.sort(key=_count, reverse=True)
        return ColumnRoles(*series, _pick(table, "instrument", labels))
    if flags := _flags(table, _after(table, series[2] or series[1])):
        table.notes.append(f"{listed(flags)} are PyORBIT's flags; an offset is an instrument")
        return ColumnRoles(*series, flags[1] if _count(flags[1]) > 1 else None, flags)
    return ColumnRoles(*series, None)


def _holds_instruments(table: RawTable, column: Column) -> bool:
    """Whether a column of a few labels is described as the instrument, or headed like "Obs"."""
    described = _INSTRUMENT_DESCRIPTION.match(column.description)
    headed = names.may_be_instrument(column.name) and "observer" not in column.description.lower()
    if not (described or headed):
        return False
    labels = not holds_values(column) or (described and holds_codes(floats(table, column)))
    return bool(labels) and _count(column) <= min(MOST_INSTRUMENTS, len(column.values) / 2)


def _find(table: RawTable, role: str, wanted: object) -> Column:
    columns = table.columns
    if isinstance(wanted, str):
        for same in (str, str.casefold, names.key):
            if matches := [column for column in columns if same(column.name) == same(wanted)]:
                return _pick(table, role, matches)
        wanted = int(wanted) if wanted.isdecimal() else wanted
    position = int(wanted) if isinstance(wanted, Integral) and not isinstance(wanted, bool) else -1
    if 0 <= position < len(columns):
        return columns[position]
    raise OptionError(
        f"{role}={wanted!r} is not a column. Pass one of {listed(columns)}, "
        f"or a position from 0 to {len(columns) - 1}.",
        role,
    )


def _pick(table: RawTable, role: str, best: list[Column], worse: Sequence[Column] = ()) -> Column:
    """The first of equally good columns, provided that the others add nothing to it."""
    if not best:
        raise OptionError(
            f"No column was recognised as {role}. Pass {role}= with one of "
            f"{listed(table.columns)}, or with a position from 0.",
            role,
        )
    complete = (a for a in best if all(a is b or _covers(table, role, a, b) for b in best))
    if (chosen := next(complete, None)) is None:
        raise OptionError(
            f"Several columns could be {role}: {listed(best)}. "
            f"Choose one, for example {role}={best[0].name!r}.",
            role,
        )
    if others := [column for column in dict.fromkeys([*best, *worse]) if column is not chosen]:
        shown = listed(others[:4]) + (f" and {len(others) - 4} more" if others[4:] else "")
        table.notes.append(f"{chosen.name!r} was preferred as {role} to {shown}")
    return chosen


def _covers(table: RawTable, role: str, first: Column, second: Column) -> bool:
    """Whether `second` repeats `first`, but for gaps, zero point, unit or coarser labels."""
    if role == "instrument":
        pairs = set(zip(map(str, first.values), map(str, second.values), strict=True))
        return len(pairs) == _count(first) <= max(_count(second), len(first.values) / 2)
    b, unreadable = numbers(second, table.decimal_mark)
    a, b = floats(table, first)[~np.isnan(b)], b[~np.isnan(b)]
    if not b.size:
        return not unreadable.any()
    if role == "time":
        return bool(np.ptp(a - b) < _SAME_MOMENT < np.ptp(a))
    a, b = (a - a[0], b - b[0]) if role == "rv" else (a, b)
    return any(np.abs(a - k * b).max() <= 1e-4 * np.abs(a).max() for k in (1, 1e3, 1e-3))


def _count(column: Column) -> int:
    return len(set(map(str, column.values)))


def _after(table: RawTable, column: Column) -> list[Column]:
    return table.columns[table.columns.index(column) + 1 :]


def _flags(table: RawTable, after: list[Column]) -> list[Column]:
    """The jitter, offset and subset flags that follow the errors in PyORBIT's files."""
    flags = [column for column in after[:3] if holds_codes(floats(table, column))]
    if table.has_header:
        kinds = {names.key(flag.name)[:3]: flag for flag in flags}
        flags = [kinds[kind] for kind in ("jit", "off", "sub") if kind in kinds]
        return flags if {"jit", "off"} <= kinds.keys() else []
    from_zero = all(floats(table, flag).min() <= 0 for flag in flags)
    return flags if len(flags) == len(after) > 1 and from_zero else []


def _by_name(table: RawTable, given: Given, free: list[Column]) -> Series:
    numeric = [column for column in free if holds_values(column)]
    ranks = {c: rank for c in numeric if (rank := names.time_rank(c.name)) is not None}
    ranks = {c: r for c, r in ranks.items() if not any(_rounds(table, c, x) for x in ranks)}
    best = [column for column, rank in ranks.items() if rank == min(ranks.values())]
    best.sort(key=lambda column: not re.search("tdb|mid", column.name.lower()))
    described = [c for c in numeric if c.epoch is not None or _A_TIME.search(c.description)]
    time = given.get("time") or _pick(table, "time", best or described, list(ranks))
    numeric = [column for column in numeric if column is not time]
    garbled = [column for column in free if names.is_velocity(column.name)]  # reported by line
    best, likely = _velocities(table, numeric)
    unnamed = [column for column in numeric if names.key(column.name) == "value"]
    unnamed = [c for c in numeric if _A_VELOCITY.search(c.description)] or unnamed
    rv = given.get("rv") or _pick(table, "rv", best or garbled or unnamed, likely)
    numeric = [column for column in numeric if column is not rv]
    return time, rv, given["rv_err"] if "rv_err" in given else _error(table, rv, numeric)


def _rounds(table: RawTable, whole: Column, exact: Column) -> bool:
    """Whether one column of times holds only the nights of another, as APOGEE's MJD does."""
    nights, times = floats(table, whole), floats(table, exact)
    both = np.isfinite(nights + times)
    if not both.any() or np.any(nights[both] % 1) or not np.any(times[both] % 1):
        return False
    return bool(np.ptp((times - nights)[both]) < 1 + _SAME_MOMENT and both.mean() > 0.5)


def _velocities(table: RawTable, columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """The columns with the best claim to be the velocity, and those with any."""
    keys = {column: names.key(column.name) for column in columns}
    likely = [
        column
        for column in columns
        if names.mentions_velocity(column.name)
        and not names.mentions_error(column.name)
        and not names.error_subjects(column.name) & set(keys.values())
    ]
    plain = [column for column in likely if names.is_velocity(column.name)]
    if not plain:
        return likely, likely
    # A plain "RV" leads the velocities of single orders or bands. Another name is its rival if it
    # comes first and has an error, or claims to be corrected, as SERVAL's RVC and AVC are.
    plain = next(filter(None, ([c for c in plain if keys[c] == k] for k in ("avc", "rvc"))), plain)
    with_error = set().union(*(names.error_subjects(column.name) for column in table.columns))
    leading = [c for c in likely[: likely.index(plain[0])] if not names.is_velocity(c.name)]
    rivals = [c for c in leading if keys[c] in with_error]
    return plain + [c for c in likely if c in rivals or re.search("(?<!un)cor", keys[c])], likely


def _error(table: RawTable, rv: Column, columns: list[Column]) -> Column | None:
    others = {names.key(c.name) for c in table.columns} - {names.key(rv.name)}
    unclaimed = [c for c in columns if not names.error_subjects(c.name) & others]
    named = [c for c in columns if names.key(rv.name) in names.error_subjects(c.name)]
    if names.is_velocity(rv.name) or (names.mentions_velocity(rv.name) and not named):
        named += [c for c in unclaimed if c not in named and names.is_velocity_error(c.name)]
    following = _after(table, rv)[:1]
    if any(names.key(column.name) == names.key(rv.name) for column in columns):
        named = [column for column in named if column in following] or named  # repeated names
    vague = [c for c in unclaimed if names.is_bare_error(c.name) or names.mentions_error(c.name)]
    if following and following[0] in vague:
        named = named or [column for column in _after(table, rv)[:2] if column in vague]
    if named or (vague and all(c is vague[0] or names.mentions_velocity(c.name) for c in columns)):
        return _pick(table, "rv_err", named or vague)
    # A correction to the velocities, such as the barycentric one, leaves their errors as they are.
    if shared := [column for column in columns if names.is_velocity_error(column.name)]:
        return _pick(table, "rv_err", shared)
    if vague:
        raise OptionError(
            f"It is unclear whether the error of {rv.name!r} is among {listed(vague)}. "
            "Pass rv_err= with its name, or rv_err=False if there is none.",
            "rv_err",
        )
    for column in (c for c in following if c in columns and np.all(floats(table, c) > 0)):
        if names.key(column.name) in ("precision", "prec", "accuracy", "noise"):
            return column
        if not (names.activity_kind(column.name) or names.is_circumstance(column.name)):
            raise OptionError(
                f"No error column was recognised. If it is {column.name!r}, pass "
                f"rv_err={column.name!r}; rv_err=False confirms that there is none.",
                "rv_err",
            )
    if _is_like_errors(table, rv, columns):
        raise OptionError(
            f"{rv.name!r} looks like the errors of the column before it. If so, pass both as rv= "
            "and rv_err=; rv_err=False confirms that it is the velocity.",
            "rv",
            "rv_err",
        )
    return None


def _is_like_errors(table: RawTable, rv: Column, columns: list[Column]) -> bool:
    values = floats(table, rv)
    before = [c for c in columns if rv in _after(table, c)[:1] and not names.activity_kind(c.name)]
    return any(floats(table, c).min() < 0 < values.min() <= values.max() < 100 for c in before)


def _by_position(table: RawTable, given: Given) -> Series:
    """Time, velocity and error are the first three numeric columns, after any row number."""
    advice = "Pass time=, rv= and rv_err= as positions from 0 (rv_err=False if there is none)."
    if table.unmatched_header and not {"time", "rv"} <= given.keys():
        raise OptionError(
            f"The header {excerpt(table.unmatched_header)} does not fit the "
            f"{len(table.columns)} columns below it. {advice}",
            "time",
            "rv",
            "rv_err",
        )
    numeric = [c for c in table.columns if holds_values(c) and c is not given.get("instrument")]
    numeric = [column for column in numeric if column not in table.ignored]
    numeric = [c for c in numeric if any(map(bool, c.values)) or c.values.dtype.kind == "f"]
    dated = [column for column in numeric if _looks_like_dates(table, column)]
    if dated[:1] == numeric[1:2] and dated and is_row_number(floats(table, numeric[0])):
        numeric = numeric[1:] if given.get("time", dated[0]) is dated[0] else numeric
    usual = dict(zip(("time", "rv", "rv_err"), numeric, strict=False))
    as_usual = all(given.get(role) in (None, column) for role, column in usual.items())
    chosen = {**usual, **given} if as_usual else given
    time, rv = chosen.get("time"), chosen.get("rv")
    spare = [column for column in numeric if column not in chosen.values()]
    if time is None or rv is None or ("rv_err" not in chosen and spare):
        raise OptionError(
            f"There is no header to tell the columns apart. {advice}", "time", "rv", "rv_err"
        )

    first, second = floats(table, time), floats(table, rv)
    numbered = len(table.columns) > 3 and is_row_number(first) and np.all(np.diff(second) >= 0)
    elsewhere = numbered or any(_only_times(floats(table, column)) for column in dated)
    after_calendar = np.isnan(first).all() and rv in dated and _only_times(second)
    twice = after_calendar or (_covers(table, "time", rv, time) and not np.isnan(first).all())
    if (elsewhere and time not in (*dated, given.get("time"))) or (twice and "rv" not in given):
        raise OptionError(
            f"There is no header, and the columns do not look like time, velocity, error. {advice}",
            "time",
            "rv",
            "rv_err",
        )
    return time, rv, chosen.get("rv_err")


def _looks_like_dates(table: RawTable, column: Column) -> bool:
    """Calendar dates, or Julian dates since 1968 in full or without their first two digits."""
    values, unreadable = numbers(column, table.decimal_mark)
    days = values[~np.isnan(values)] % 2_400_000
    return bool(unreadable.mean() > 0.5 or (days.size and np.all(abs(days - 55_000) < 15_000)))


def _only_times(values: FloatArray) -> bool:
    """Whether what looks like dates can be nothing else: a velocity of 50 km/s is not in order."""
    days = values[~np.isnan(values)]
    return bool(np.any(days > 2_400_000) or (days.size > 5 and np.all(np.diff(days) >= 0)))
