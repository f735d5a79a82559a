"""Tables of several stars: find the column that names them, and keep the rows of one.

Merged in silence, several stars give a periodogram that looks like any other. So the column is
recognised in three ways: by its heading, by the names that it holds, and by the table's layout.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from threesd_bayes.data import names
from threesd_bayes.data.arrays import FloatArray, Labels, Mask
from threesd_bayes.data.cells import (
    as_labels,
    filled_down,
    floats,
    holds_codes,
    holds_values,
    is_row_number,
    numbers,
)
from threesd_bayes.data.meaning.columns import ColumnRoles, choose_columns, given_columns
from threesd_bayes.data.meaning.times import read_times
from threesd_bayes.data.table import Column, Options, RawTable, excerpt
from threesd_bayes.words.notice import OptionError

_CATALOGUES = (
    "hd|hip|hipparcos|gj|gl|gliese|tic|toi|kic|koi|epic|karmn|karm|gaia|2mass|tyc|lhs|sao|cps"
)
_ID = "(?:name|id|identifier|ident|no|nr|num|number|e?dr[1-4])*"
_HEADING = re.compile(
    rf"(?:star|target|targ|object|obj|host|simbad|{_CATALOGUES}){_ID}|mainid|designation"
)
# These may head other things too, such as the names of files or of instruments.
_LIKELY_HEADING = re.compile(rf"system{_ID}|(?:source|src){_ID}(?<!source)|name")
_DESCRIPTION = re.compile(
    r"(?:star|stellar|target|object|host)(?:'s)? (?:name|ident|designation|number)"
    r"|(?:name|identifier|designation) of the (?:star|target|object|host)"
)
_DESIGNATION = re.compile(
    rf"(?i:{_CATALOGUES}|hr|k2|kepler|wasp|hat[-_ ]?p|hats|kelt|corot|ross|wolf|lp|ltt|star)"
    r"[-_ ]*(?:J|DR\d )?\d[-+\d._ ]*[A-Ca-c]?"  # HD 10700, TOI-178, GJ 667C
    r"|(?:BD|CD|CPD) ?[-+]\d\d[-_ d]*\d+ ?[A-C]?"
    r"|J\d{4,}[.\d]*[-+]\d{3,}[.\d]*[A-Z]?"  # by position, as CARMENES names its stars
    r"|(?:\d{1,3}|[A-Z]{1,2}|V\d{3,4}|[A-Za-z][a-z]{1,6}\d?)[ _]"  # 51 Peg, AU Mic, tau Cet
    r"(?:And|Aq[lr]|Ar[ai]|Aur|Boo|Ca[emprs]|Ce[npt]|CM[ai]|Cnc|Com|Cr[ABtuv]|CVn|Cyg|Del|Dor|Dra"
    r"|Eri|For|Gem|Gru|Her|Hor|Hy[ai]|Ind|Leo|Lep|Lib|Lup|Ly[nr]|Men|Mic|Mon|Oph|Ori|Pav|Pe[gr]"
    r"|Phe|Pic|Ps[Ac]|Pup|Ret|Sc[lo]|Ser|Sg[er]|Tau|Tuc|UM[ai]|Vel|Vir|Vul)(?:[ _]?[A-C])?"
)
_MOST_LISTED = 20


@dataclass(frozen=True)
class Stars:
    """The column that names the stars, and the star of each row (N,), or "" if it names none."""

    column: Column
    labels: Labels

    @property
    def names(self) -> list[str]:
        """In the order of the table."""
        return [name for name in dict.fromkeys(self.labels.tolist()) if name]

    def find(self, target: str) -> str | None:
        """The label that a user means: in a column ``HD``, "HD 10700" is 10700."""
        prefixes = ("", names.key(self.column.name))
        same = (x for x in self.names if spelling(target) in (p + spelling(x) for p in prefixes))
        return next(same, None)

    def __str__(self) -> str:
        listed, rest = self.names[:_MOST_LISTED], len(self.names) - _MOST_LISTED
        shown = (f"{excerpt(name)} ({np.sum(self.labels == name)} rows)" for name in listed)
        return ", ".join(shown) + (f" and {rest} more" if rest > 0 else "")


def spelling(label: str) -> str:
    """What is the same in "HD 10700", "hd_10700" and "HD-010700"."""
    text = re.sub(r"(?<=[a-z])-(?=\d)|(?<=\d)\.0$", "", label.strip().casefold())
    return re.sub(r"(?<![\d.])0+(?=\d)", "", re.sub(r"[\s_]", "", text))


def star_columns(table: RawTable, options: Options) -> list[Stars]:
    """Every column that names stars. The one that names most rows comes first."""
    taken = given_columns(table, options).values()
    free = [column for column in table.columns if column not in taken]
    found = [_stars(column) for column in free if _may_name_stars(column)]
    found = [stars for stars in found if _names_stars(stars)]
    found = found or _leading_column(table, free, options)
    return sorted(found, key=lambda stars: (np.sum(stars.labels == ""), -len(stars.names)))


def one_star(table: RawTable, options: Options) -> RawTable:
    """The rows of ``options.target``. A table of several stars is refused without it."""
    target = options.target
    if target is True or not isinstance(target, str | Integral | None):
        raise OptionError(f"target={target!r} is not a star's name. Pass it as text.", "target")
    if target is False:
        return table
    found = star_columns(table, options)
    if target is None:
        if (empty := _without_velocities(table, found, options)).any():
            table = table.take(~empty)
            table.notes.append(f"left out {empty.sum()} row(s) of objects that have no velocity")
            found = star_columns(table, options)
        for stars in found:
            if len(stars.names) > 1:
                raise OptionError(
                    f"The column {stars.column.name!r} names {len(stars.names)} stars: {stars}. "
                    f"Pick one, as in target={stars.names[0]!r}. If they are all one star, pass "
                    f"target=False; if they are instruments, instrument={stars.column.name!r}.",
                    "target",
                    "instrument",
                )
        if not found:
            return table
        return replace(table, star=found[0].names[0], ignored=[x.column for x in found])
    for stars in found:
        if (label := stars.find(str(target))) is not None:
            return rows_of(table, found, stars, label)
    if not found:
        raise OptionError(
            f"target={target!r} was given, but no column was recognised as naming stars. Leave it "
            "out if the table holds one star, or else give that column the heading 'star'.",
            "target",
        )
    raise OptionError(
        f"target={target!r} is not in the column {found[0].column.name!r}. Choose from {found[0]}.",
        "target",
    )


def _without_velocities(table: RawTable, found: list[Stars], options: Options) -> Mask:
    """The rows (N,) of objects that are no stars to choose from, such as an imaged companion."""
    empty = np.zeros(len(table.columns[0].values), dtype=bool)
    if several := [stars for stars in found if len(stars.names) > 1]:
        with suppress(ValueError):  # the columns are asked for once a star has been picked
            trial, roles = _trial(table, [stars.column for stars in found], options)
            measured = ~np.isnan(floats(trial, roles.rv))
            for labels in (stars.labels for stars in several if measured.any()):
                empty |= ~np.isin(labels, ["", *set(labels[measured])])
    return empty


def _trial(
    table: RawTable, ignored: list[Column], options: Options
) -> tuple[RawTable, ColumnRoles]:
    """The roles of the other columns, in a copy of the table so that notes are not made twice."""
    trial = table.take(np.ones(len(table.columns[0].values), dtype=bool))
    trial.ignored = [trial.columns[table.columns.index(column)] for column in ignored]
    return trial, choose_columns(trial, options)


def rows_of(table: RawTable, found: list[Stars], stars: Stars, label: str) -> RawTable:
    """One star's table, in which the columns that name stars can have no other role."""
    own = table.take(stars.labels == label)
    own.star, own.ignored = label, [own.columns[table.columns.index(x.column)] for x in found]
    own.notes.append(f"{label!r} is one of {len(stars.names)} star(s) in {stars.column.name!r}")
    if (unnamed := np.flatnonzero(stars.labels == "")).size:
        own.warnings.append(f"Left out the rows that name no star: {table.locate(unnamed)}.")
    return own


def _stars(column: Column) -> Stars:
    """Spellings of one name get one label. A name written once holds for the blanks below it."""
    cells = as_labels(column).tolist()
    first: dict[str, str] = {}
    same = {cell: first.setdefault(spelling(cell), cell) for cell in dict.fromkeys(cells)}
    return Stars(column, filled_down(np.array([same[cell] for cell in cells])))


def _may_name_stars(column: Column) -> bool:
    """A quick test, which spares the hundreds of numeric columns of a wide table."""
    key = names.key(column.name)
    headed = _HEADING.fullmatch(key) or _LIKELY_HEADING.fullmatch(key)
    return bool(headed or _DESCRIPTION.search(column.description.lower())) or any(
        _DESIGNATION.fullmatch(cell) for cell in column.values[:1000] if isinstance(cell, str)
    )


def _names_stars(stars: Stars) -> bool:
    column, distinct = stars.column, stars.names
    key = names.key(column.name)
    if not distinct or names.is_instrument(column.name):
        return False
    if _HEADING.fullmatch(key) or _DESCRIPTION.search(column.description.lower()):
        return True
    if len(distinct) > 0.9 * len(stars.labels):  # the names of files or of exposures
        return False
    if _LIKELY_HEADING.fullmatch(key):
        return not all(map(names.SPECTROGRAPH.match, distinct))
    designations = sum(bool(_DESIGNATION.fullmatch(name)) for name in distinct)
    return 2 * designations >= len(distinct) and not _is_something_else(column)


def _is_something_else(column: Column) -> bool:
    return names.is_circumstance(column.name) or names.is_provenance(column.name)


def _leading_column(table: RawTable, free: list[Column], options: Options) -> list[Stars]:
    """The first column, if its labels part the rows into series that overlap in time.

    That is how catalogues of many stars are laid out. Short codes are left alone, since they
    usually stand for instruments.
    """
    values = ((column, numbers(column, table.decimal_mark)[0]) for column in table.columns)
    column, number = next(((c, x) for c, x in values if not is_row_number(x)), (None, None))
    if column not in free or column is None or number is None:
        return []
    if names.is_known(column.name) or _is_something_else(column):
        return []
    if holds_values(column) and (holds_codes(number) or not np.all(number % 1 == 0)):
        return []
    stars = _stars(column)
    codes = max(map(len, stars.names), default=0) < 3 or any(
        names.SPECTROGRAPH.match(x) or x.lower() in ("true", "false") for x in stars.names
    )
    if codes or not 1 < len(stars.names) <= len(stars.labels) / 3:
        return []
    trial, roles = _trial(table, [column] if holds_values(column) else [], options)
    own = trial.columns[table.columns.index(column)]
    if own in (roles.time, roles.rv, roles.rv_err, roles.instrument):
        return []
    time = read_times(trial, roles.time, options)[0]
    return [stars] if _overlap(time, [stars.labels == name for name in stars.names]) else []


def _overlap(time: FloatArray, groups: list[Mask]) -> bool:
    """Whether at least half of the groups begin before an earlier one has ended."""
    times = [own for group in groups if (own := time[group & ~np.isnan(time)]).size]
    if len(times) < 2:
        return False
    start, end = np.array(sorted((own.min(), own.max()) for own in times)).T
    return bool(np.mean(start[1:] < np.maximum.accumulate(end)[:-1]) >= 0.5)
