"""Which instrument took each row. Series with different zero points are never merged in silence."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from threesd_bayes.data import names
from threesd_bayes.data.arrays import FloatArray, Labels, Mask
from threesd_bayes.data.cells import as_labels, filled_down, floats, holds_codes, holds_values
from threesd_bayes.data.meaning.columns import MOST_INSTRUMENTS, ColumnRoles
from threesd_bayes.data.table import Column, Options, RawTable, Reading, excerpt
from threesd_bayes.words.notice import OptionError

_FEW = 5  # epochs: fewer may coincide by chance, where times are rounded
_ARM = re.compile(r"(?i)(?<![a-z])(blue|red|green|vis|nir|uv|arm)(?![a-z])")


def unheaded_instrument(table: RawTable, roles: ColumnRoles, keep: Mask) -> Column | None:
    """What tells the instruments apart in a table that has no column with such a heading."""
    for column, labels in _groupings(table, roles, keep):
        named = sum(bool(names.SPECTROGRAPH.match(x)) for x in set(labels) if len(x) < 12)
        noted = {x.lower() for x in names.SPECTROGRAPH.findall(column.note)}
        fourth = not table.has_header and table.columns[3:] == [column]
        headed = (
            names.may_be_instrument(column.name) and "observer" not in column.description.lower()
        )
        if named > 1 or (len(noted) > 1 and not names.is_circumstance(column.name)):
            return column
        if headed or (fourth and holds_codes(floats(table, column)[keep])):
            if np.sum(labels[1:] != labels[:-1]) < len(set(labels)):  # each in a block of its own
                return column
            raise OptionError(
                f"The codes in {column.name!r} may be instruments, or else flags or counts. Pass "
                f"instrument={column.name!r} or instrument=False.",
                "instrument",
            )
    if table.sections and table.lines is not None:
        which = np.searchsorted(list(table.sections), table.lines, side="right") - 1
        return Column(
            "comments between the rows", np.array([*table.sections.values()], object)[which]
        )
    return None


def _groupings(table: RawTable, roles: ColumnRoles, keep: Mask) -> Iterator[tuple[Column, Labels]]:
    """The unused columns that hold a few labels or whole numbers, with those of the kept rows."""
    for column in roles.others(table):
        few = 1 < len(set(column.values[keep])) <= min(MOST_INSTRUMENTS, keep.sum() / 3)
        if few and (not holds_values(column) or np.all(floats(table, column)[keep] % 1 == 0)):
            yield column, as_labels(column)[keep]


def instrument_labels(table: RawTable, column: Column, keep: Mask) -> Labels:
    """The label of each kept row. Spellings of one name, as "HARPS-N" and "harpsn", get one."""
    cells = filled_down(as_labels(column)).tolist()
    usual: dict[str, str] = {}
    same = {x: usual.setdefault(_spelling(x), x) for x, _ in Counter(cells).most_common()}
    if merged := [f"{excerpt(x)} as {excerpt(same[x])}" for x in same if same[x] != x]:
        table.notes.append(f"read the instrument {', '.join(merged)}")
    labels = np.array([same[cell] for cell in cells])
    if (missing := keep & (labels == "")).any():
        rows = table.locate(np.flatnonzero(missing))
        table.warnings.append(f"No instrument is named at {rows}; the label 'unknown' is used.")
    distinct, counts = np.unique(labels[keep & ~missing], return_counts=True)
    if counts.size and counts.min() == 1 and counts.max() > 4:
        alone = table.locate(np.flatnonzero(keep & np.isin(labels, distinct[counts == 1])))
        table.warnings.append(f"The instrument at {alone} has no other point. Check its spelling.")
    return np.where(missing, "unknown", labels)[keep]


def _spelling(label: str) -> str:
    """In codes of one or two characters, the letter case may be all that tells two apart."""
    joined = re.sub(r"(?<=[^\W\d])[-_ ]+(?=\w)|(?<=\w)[-_ ]+(?=[^\W\d])", "", label.rstrip("."))
    return joined.casefold() if len(label) > 2 else label


def require_one_series(
    table: RawTable, roles: ColumnRoles, options: Options, keep: Mask, reading: Reading
) -> None:
    """Stop at signs of further instruments, stars or indicators, which only the user can name."""
    _check_shared_epochs(table, roles, options, reading)
    if options.instrument is False:
        return
    if reading.instrument is None:
        _require_one_zero_point(table, roles, keep, reading.rv)
        _require_no_second_pass(reading)
    if options.target is None and not table.star:
        _require_no_blocks(table, roles, keep, reading)


def _require_one_zero_point(
    table: RawTable, roles: ColumnRoles, keep: Mask, rv: FloatArray
) -> None:
    for column, labels in _groupings(table, roles, keep):
        group = np.unique(labels, return_inverse=True)[1]
        within = rv - (np.bincount(group, rv) / np.bincount(group))[group]
        # With fewer points to a group, chance alone may leave so little scatter within them.
        enough = len(rv) >= 4 * (group.max() + 1)
        if enough and np.var(within) < 0.1 * np.var(rv) and not names.is_circumstance(column.name):
            raise OptionError(
                f"The velocities fall into groups by {column.name!r}. If it tells instruments "
                f"apart, pass instrument={column.name!r}; if not, instrument=False. If it names "
                "stars, give it the heading 'star'.",
                "instrument",
            )


def _require_no_second_pass(reading: Reading) -> None:
    runs = reading.time[np.diff(reading.time, prepend=np.nan) != 0]  # exposures may share a time
    if len(runs) >= 1.8 * len(set(runs)) >= 1.8 * _FEW and np.any(runs % 1):
        raise OptionError(
            "The same times come again further down, with other velocities. If those rows hold "
            "an indicator or another star, remove them; if not, pass instrument=False.",
            "instrument",
        )


def _require_no_blocks(table: RawTable, roles: ColumnRoles, keep: Mask, reading: Reading) -> None:
    """Stop at a column whose label changes just where one instrument's times start over."""
    back = np.diff(reading.time) < 0
    if reading.instrument is not None:
        back &= reading.instrument[1:] == reading.instrument[:-1]
    if not 0 < back.sum() < len(back) / 3:
        return
    for column in roles.others(table):
        cited = reading.instrument is not None and names.is_provenance(column.name)
        labels = column.values[keep].astype(str)
        changes = labels[1:] != labels[:-1]
        in_blocks = len(set(labels)) == changes.sum() + 1 and changes[back].all()
        if (
            in_blocks
            and back[changes].mean() >= 0.5
            and not (cited or names.is_circumstance(column.name))
        ):
            raise OptionError(
                f"The times start over wherever {column.name!r} changes. If it names stars, give "
                f"it the heading 'star'; if instruments, pass instrument={column.name!r}; if "
                "neither, pass target=False.",
                "instrument",
                "target",
            )


def _check_shared_epochs(
    table: RawTable, roles: ColumnRoles, options: Options, reading: Reading
) -> None:
    """Two labels with the same times may be an indicator, or two reductions of the same spectra."""
    epochs = {label: set(reading.time[own]) for label, own in reading.groups().items()}
    for (a, first), (b, second) in combinations(list(epochs.items())[:MOST_INSTRUMENTS], 2):
        if len(first & second) < max(_FEW, 0.8 * min(len(first), len(second))):
            continue
        given, numbered = options.instrument is not None, a.isdigit() and b.isdigit()
        if (_ARM.search(a) and _ARM.search(b)) or (given and not numbered):
            continue
        assert roles.instrument is not None
        doubt = (
            f"The instruments {a!r} and {b!r} have the same times. If one is an indicator or "
            "another reduction of the same spectra, remove its rows."
        )
        if given or roles.flags or names.is_instrument(roles.instrument.name):
            table.warnings.append(doubt)
            return
        if roles.instrument in table.columns:
            doubt += (
                f" If they are arms of a spectrograph, pass instrument={roles.instrument.name!r}."
            )
        raise ValueError(doubt)
