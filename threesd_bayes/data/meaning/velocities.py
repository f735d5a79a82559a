"""The units of the velocities and their errors: never wrong by a thousand in silence."""

import re
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u

from threesd_bayes.data import names
from threesd_bayes.data.meaning.columns import ColumnRoles
from threesd_bayes.data.table import Column, Options, RawTable, Reading
from threesd_bayes.words.notice import OptionError

# In m/s. The best spectrographs reach errors near 0.1, and no star is quieter than about 0.3.
SMALLEST_ERROR = 0.1
SMALLEST_SCATTER = 0.3

_ABOUT_VELOCITY = re.compile(r"\b(rvs?|rvel|vrad|mnvel|radial velocit\w+)\b")
_ABOUT_ALL = re.compile(r"\b(units?|velocit\w+|vel|values?|all)\b")
_ABOUT_ERROR = re.compile(r"\b(err\w*|uncertaint\w+|sigma|svrad|e rv|erv|rverr)\b")
_ABOUT_OTHER = re.compile(
    r"fwhm|\bbis|berv|sin ?i|systemic|gamma|drift|offset|amplitude|jitter|width|precision|\brms"
)


class Unit(NamedTuple):
    name: str
    source: str

    @property
    def scale(self) -> float:
        return float(u.Unit(self.name).to(u.m / u.s))

    @property
    def is_assumed(self) -> bool:
        return self.source == _ASSUMED

    def __str__(self) -> str:
        converted = "" if self.scale == 1 else ", converted to m/s"
        return f"in {self.name} ({self.source}){converted}"


_ASSUMED, _BORROWED, _FROM_ERRORS = "assumed: none is stated", "as the velocities", "as the errors"


def choose_units(table: RawTable, roles: ColumnRoles, options: Options) -> tuple[Unit, Unit]:
    """The units of the velocities and the errors: from an argument, the header or a comment."""
    rv, rv_err = roles.rv, roles.rv_err
    if rv_err is None and options.rv_err_unit is not None:
        raise OptionError(
            "rv_err_unit was given, but there is no error column. Pass rv_err= too.",
            "rv_err_unit",
            "rv_err",
        )
    velocity = _given(options.rv_unit, "rv_unit")
    error = _given(options.rv_err_unit, "rv_err_unit")
    stated = _stated(rv, strict=velocity is None)
    stated_error = _stated(rv_err, strict=not (velocity or error)) if rv_err else None
    for given, own in ((velocity, stated), (error, stated_error)):
        if given and own and given.scale != own.scale:
            table.warnings.append(f"{given.source}={given.name!r} overrides the stated {own.name}.")
    if velocity and stated and stated_error and stated.scale == stated_error.scale:
        stated_error = None  # the argument corrects the unit that both columns share

    comments = [*table.comments, *_unit_cells(table), f"{rv.name} {rv.note}"]
    about_velocity, about_error, unclear = _in_comments(comments, rv)
    if not (velocity or stated):
        only_unclear = unclear - {"m/s"} and not (about_velocity or stated_error)
        if len(about_velocity) > 1 or only_unclear:
            found = " and ".join(sorted(about_velocity | unclear))
            raise OptionError(
                f"The comments mention {found}, and it is unclear what {rv.name!r} is in. "
                "Pass rv_unit='m/s' or rv_unit='km/s'.",
                "rv_unit",
            )
        if about_velocity:
            stated = Unit(about_velocity.pop(), "from a comment")
    error = error or stated_error
    if error is None and len(about_error) == 1 and not velocity:
        error = Unit(about_error.pop(), "from a comment")
    fallback = Unit(stated_error.name, _FROM_ERRORS) if stated_error else Unit("m/s", _ASSUMED)
    velocity = velocity or stated or fallback
    return velocity, error or Unit(velocity.name, _BORROWED)


def _parse(unit: Any) -> str:
    """A velocity unit in a spelling that astropy knows, or "" if it is none."""
    text = str(unit).strip()
    if names.VELOCITY_UNIT.fullmatch(text) or re.fullmatch("[kc]?ms", text, re.IGNORECASE):
        return names.velocity_unit(f"_{text}")
    parsed = u.Unit(text, parse_strict="silent")  # which may be a logarithm, such as dex(km/s)
    return text if isinstance(parsed, u.UnitBase) and parsed.is_equivalent(u.m / u.s) else ""


def _given(unit: Any, argument: str) -> Unit | None:
    if unit is not None and not _parse(unit):
        raise OptionError(
            f"{argument}={unit!r} is not a unit of velocity. Pass 'm/s' or 'km/s'.", argument
        )
    return None if unit is None else Unit(_parse(unit), argument)


def _stated(column: Column, strict: bool) -> Unit | None:
    unit = column.unit.strip("- ")
    factor = re.search(r"[(\[]\s*(\d|x ?10)[^)\]]*s", column.name)  # such as "RV (10 m/s)"
    if name := _parse(unit) if unit else not factor and names.velocity_unit(column.name):
        return Unit(name, "stated")
    if strict and (factor or (unit and unit.lower() not in ("none", "null"))):
        raise OptionError(
            f"The unit of {column.name!r} ({unit or 'in its name'}) is not understood as "
            "a velocity. Pass rv_unit='m/s' or rv_unit='km/s', or another column.",
            "rv_unit",
        )
    name = names.velocity_unit(column.description)
    return Unit(name, "stated") if name else None


def _unit_cells(table: RawTable) -> list[str]:
    """What a column named "unit" or "rv_unit" says, in the form of comments."""
    return [
        f"{column.name} {cell}"
        for column in table.columns
        if re.fullmatch(r"(rv|vel|vrad)?units?", names.key(column.name))
        for cell in set(map(str, column.values))
    ]


def _in_comments(comments: list[str], rv: Column) -> tuple[set[str], set[str], set[str]]:
    """The units that comments give to the velocity, to its error, and to something unclear."""
    velocity, error, unclear = set[str](), set[str](), set[str]()
    for comment in comments:
        start = 0
        for match in names.VELOCITY_UNIT.finditer(comment):
            before = comment[start : match.start()].lower().replace("_", " ")
            start, unit = match.end(), names.velocity_unit(match[0])
            if re.search(r"(?<![\w.])[-+]?[\d.]+ ?$", before):
                continue  # a quantity, as in "K = 56 m/s"
            if not re.search("[a-z]", before):
                before += comment[start:].lower()  # as in "km/s  Radial velocity"
            own = re.search(rf"\b{re.escape(rv.name.lower().replace('_', ' '))}\b", before)
            about_velocity = own or _ABOUT_VELOCITY.search(before)
            together = re.search(r"\b(and|with|all)\b|&", before)
            if _ABOUT_OTHER.search(before) and not (about_velocity and together):
                continue
            about_velocity = about_velocity or _ABOUT_ALL.search(before)
            only_error = _ABOUT_ERROR.search(before) and not (together and about_velocity)
            (error if only_error else velocity if about_velocity else unclear).add(unit)
    return velocity, error, unclear


def require_plausible(table: RawTable, reading: Reading, velocity: Unit, error: Unit) -> None:
    """Stop where a unit that nobody stated gives sizes that cannot be."""
    rv, rv_err = reading.rv, reading.rv_err
    for label, own in reading.groups().items():
        whose = "" if own.all() else f" of {label!r}"
        scatter = float(np.std(rv[own]))
        typical = np.nan if rv_err is None else float(np.median(rv_err[own]))
        quiet = rv_err is None and own.sum() > 2 and 0 < scatter < SMALLEST_SCATTER
        if (
            velocity.is_assumed
            and error.source == _BORROWED
            and (quiet or typical < SMALLEST_ERROR)
        ):
            size = f"scatter{whose} ({scatter:.2g})" if quiet else f"errors{whose} ({typical:.2g})"
            mixed = "If the instruments differ in unit, read them from separate files. If not: "
            raise OptionError(
                f"No unit is stated, and the {size} would be too small in m/s. {whose and mixed}"
                "Pass rv_unit='km/s', or rv_unit='m/s' if that is right.",
                "rv_unit",
            )
        too_large = own.sum() > 4 and typical > 15 * scatter > 0
        too_small = typical < SMALLEST_ERROR / 5 or (
            velocity.source == _FROM_ERRORS and velocity.scale > 1 and scatter > 500 * typical
        )
        if not (too_large or too_small):
            continue
        sizes = f"errors of {typical:.2g} m/s beside a scatter{whose} of {scatter:.2g} m/s"
        confirmed = velocity.source == "rv_unit" and (too_small or error.source != _BORROWED)
        guessed = error.source == _BORROWED or velocity.source in (_ASSUMED, _FROM_ERRORS)
        if guessed and not confirmed:
            raise OptionError(
                f"Velocities in {velocity.name} and errors in {error.name} would give {sizes}. "
                "Pass rv_unit= and rv_err_unit=, each 'm/s' or 'km/s'.",
                "rv_unit",
                "rv_err_unit",
            )
        if error.source not in ("rv_err_unit", _BORROWED):
            table.warnings.append(
                f"The stated units give {sizes}. If they are wrong, pass rv_unit= and rv_err_unit=."
            )
