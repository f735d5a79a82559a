"""Planets that are known before the search: `Planet`, and the NASA Exoplanet Archive's tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from astropy import units as u
from astropy.table import Table

from threesd_bayes.data import RVData
from threesd_bayes.data.cells import as_labels, numbers
from threesd_bayes.data.epochs import require_epoch
from threesd_bayes.data.formats import read_table
from threesd_bayes.data.formats.objects import from_object
from threesd_bayes.data.meaning.stars import spelling
from threesd_bayes.data.table import RawTable, listed
from threesd_bayes.planets.aliases import reach_of_peak
from threesd_bayes.planets.system import PlanetPriors
from threesd_bayes.planets.user_priors import BayesFactor, within_one_peak
from threesd_bayes.words.notice import OptionError

_NAMES = ("pl_name", "pl_letter", "toi")
_HOSTS = ("hostname", "pl_hostname", "hd_name", "hip_name", "tic_id", "tid")
"""The archive's columns that name a planet, and its star. The first that a table has is used."""
_PERIOD, _TRANSIT, _ECCENTRICITY = "pl_orbper", "pl_tranmid", "pl_orbeccen"
_MEASURES = [
    name + part for name in (_PERIOD, _TRANSIT, _ECCENTRICITY) for part in ("", "err1", "err2")
]
_FLAGS = [f"{_PERIOD}lim", f"{_TRANSIT}lim", f"{_ECCENTRICITY}lim", "default_flag", "tran_flag"]
_WIDENED = 5
"""The factor on the error of a period that was measured from velocities. If those are the ones at
hand, the prior then counts 4% of their information twice, and not all of it."""
_SAME_PERIOD = 0.01
"""Two transiting planets are told apart by their phases, unless their periods are this alike."""
_MOST_PLANETS = 20
"""Over twice the number in any known system. A longer table holds several stars."""


@dataclass(frozen=True, eq=False, repr=False)
class Planet:
    """What is known of one planet before the search. Pass it in ``planets=`` of `search`.

    Each parameter is a number, which fixes it; a ``pm.X.dist(...)``; or None for the default prior
    of `BayesFactor`. Print a planet to see its priors.

    Parameters
    ----------
    period : float, Quantity or prior, optional
        In days.
    transit_time : float, Time or prior, optional
        The time of one transit in days, with the same offset as ``data.time``.
    eccentricity : float or prior, optional
        From 0 to below 1. 0 makes the orbit circular.
    amplitude : float, Quantity or prior, optional
        The semi-amplitude K in m/s, which is positive.

    Examples
    --------
    >>> b = Planet(period=0.3693038, transit_time=2457582.9360, eccentricity=0)
    >>> found = search(data, planets={"b": b})
    """

    period: Any = None
    transit_time: Any = None
    eccentricity: Any = None
    amplitude: Any = None
    _test: BayesFactor = field(init=False)

    def __post_init__(self) -> None:
        test = BayesFactor(self.period, self.amplitude, self.eccentricity, self.transit_time)
        object.__setattr__(self, "_test", test)

    def priors(self) -> dict[str, str]:
        """Each parameter's prior, in words."""
        return self._test.priors()

    def __repr__(self) -> str:
        return "\n".join(["Planet", *(f"  {name}: {x}" for name, x in self.priors().items())])


def read_planets(table: Any, *, star: str | None = None) -> dict[str, Planet]:
    """Read known planets from a table with the NASA Exoplanet Archive's column names.

    ``pl_orbper`` is the period and ``pl_tranmid`` the time of a transit, both in days. Each gets a
    normal prior as wide as the larger of its errors, such as ``pl_orbpererr1`` and
    ``pl_orbpererr2``, or is fixed if it has none. A value that is only a limit is not used.

    What was measured from velocities is measured again, so that they do not count twice. So
    ``pl_rvamp`` is not used, and ``pl_orbeccen`` only if it is 0 with no error, which makes the
    orbit circular. Where ``tran_flag`` is 0, the planet has no transit time, and its period's error
    is multiplied by five.

    Of several rows for one planet, one with a transit time is preferred, then the one whose
    ``default_flag`` is 1, then the one with the most precise period.

    Parameters
    ----------
    table : path, pandas.DataFrame or astropy.table.Table
        A file may be in any format that `read_rv` takes, such as the archive's CSV or VOTable.
    star : str, optional
        The star to read from a table of several, by its ``hostname``, ``hd_name``, ``hip_name``,
        ``tic_id`` or ``tid``. Letter case and spaces do not matter.

    Returns
    -------
    dict of str to Planet
        In the table's order, and named by ``pl_name``, or else by ``pl_letter`` or ``toi``.
    """
    return PlanetTable.of(table).planets(star)


@dataclass(frozen=True, eq=False)
class PlanetTable:
    """The archive's columns that we use, for any number of stars."""

    rows: pd.DataFrame
    """``name``, and the `_MEASURES` and `_FLAGS`, which are NaN where they are missing."""
    hosts: pd.DataFrame
    """Each row's star, by all the `_HOSTS` that the table has."""

    @classmethod
    def of(cls, source: Any) -> "PlanetTable":
        """From a path, or a table in memory."""
        if not isinstance(source, str | PathLike):
            _require_columns([str(name).lower() for name in _headings(source)], "")
            return cls._of_columns(from_object(source))
        try:
            return cls._of_columns(read_table(Path(source).expanduser()))
        except ValueError as error:
            raise ValueError(f"{source}: {error}") from None

    @classmethod
    def _of_columns(cls, table: RawTable) -> "PlanetTable":
        columns = {column.name.lower(): column for column in table.columns}
        _require_columns(list(columns), f" It has {listed(table.columns[:12])}.")
        rows = pd.DataFrame({"name": as_labels(columns[next(filter(columns.get, _NAMES))])})
        if len(nameless := np.flatnonzero(rows["name"] == "")):
            raise ValueError(
                f"The planet at {table.locate(nameless[:1])} has no name. Give it one."
            )
        for name in (*_MEASURES, *_FLAGS):
            rows[name] = np.nan
            if (column := columns.get(name)) is not None:
                values, unreadable = numbers(column, table.decimal_mark)
                table.require_readable(column, np.flatnonzero(unreadable), "Give one number.")
                unit = u.Unit(column.unit, parse_strict="silent")
                rows[name] = values * (unit.to(u.day) if unit.is_equivalent(u.day) else 1)
        hosts = {name: as_labels(columns[name]) for name in _HOSTS if name in columns}
        return cls(rows, pd.DataFrame(hosts, index=rows.index))

    def rows_of(self, star: str) -> pd.DataFrame:
        """Those of a star, under any of its names. There may be none."""
        if self.hosts.columns.empty:
            raise ValueError(
                "The table of planets does not say which star each belongs to. Add a column "
                "hostname."
            )
        return self.rows[(self._spellings == spelling(star)).any(axis=1)]

    @cached_property
    def _spellings(self) -> pd.DataFrame:
        return self.hosts.map(cache(spelling))

    def planets(self, star: str | None = None) -> dict[str, Planet]:
        """Those of one star, which need not be named if the table holds no other."""
        stars = [x for _, own in self.hosts.iloc[:, :1].items() for x in own.unique() if x]
        some = ", ".join(stars[:5]) + (f" and {len(stars) - 5} more" if len(stars) > 5 else "")
        if star is None and len(stars) > 1:
            raise OptionError(
                f"The table has planets of several stars: {some}. Keep the rows of one, or choose "
                f"it with read_planets(table, star={stars[0]!r}).",
                "star",
            )
        rows = self.rows if star is None else self.rows_of(str(star))
        if star is not None and rows.empty:
            raise ValueError(f"The table has no planet of {star!r}. Its stars are {some}.")
        _require_few(rows["name"].nunique())
        return {
            str(name): _planet(str(name), own) for name, own in rows.groupby("name", sort=False)
        }


def _headings(table: Any) -> list[Any]:
    if not isinstance(table, pd.DataFrame | Table):
        raise TypeError(
            'Give known planets as a dict such as {"b": Planet(period=4.7)}, or as a DataFrame, '
            f"an astropy Table or the path of a file; got {type(table).__name__}."
        )
    return [*table.columns, *(table.index.names if isinstance(table, pd.DataFrame) else ())]


def _require_columns(headings: list[str], others: str) -> None:
    if _PERIOD not in headings or not set(_NAMES) & set(headings):
        raise ValueError(
            "A table of planets needs the NASA Exoplanet Archive's columns pl_name and pl_orbper "
            f"(the period in days), and pl_tranmid for the time of a transit.{others}"
        )


def _require_few(count: int) -> None:
    if count > _MOST_PLANETS:
        raise ValueError(
            f"{count} known planets are past the limit of {_MOST_PLANETS}. Give those of one star."
        )


def _planet(name: str, rows: pd.DataFrame) -> Planet:
    """From all the rows of one planet. Its period and transit time come from one of them."""
    value = {x: rows[x].where(rows[f"{x}lim"].fillna(0) == 0) for x in (_PERIOD, _TRANSIT)}
    error = {
        x: rows[[f"{x}err1", f"{x}err2"]].abs().max(axis=1).replace(0, np.nan)
        for x in (_PERIOD, _TRANSIT, _ECCENTRICITY)
    }
    value[_PERIOD] = value[_PERIOD].replace(0, np.nan)  # as TESS lists a single transit
    if rows["tran_flag"].max() == 0:
        value[_TRANSIT], error[_PERIOD] = value[_TRANSIT] * np.nan, error[_PERIOD] * _WIDENED
    lacking = value[_PERIOD].isna(), value[_TRANSIT].isna(), rows["default_flag"] != 1
    best = rows.index[np.lexsort([error[_PERIOD], *lacking[::-1]])[0]]
    if lacking[0][best] and lacking[1][best]:
        raise ValueError(
            f"The table has neither a period nor a transit time for {name}, other than a limit. "
            "Give one, or remove that planet."
        )

    def prior(column: str, lowest: float) -> Any:
        centre, width = float(value[column][best]), float(error[column][best])
        if np.isnan(centre) or np.isnan(width):
            return None if np.isnan(centre) else centre
        if lowest < centre < lowest + _WIDENED * width:
            return pm.TruncatedNormal.dist(centre, width, lower=centre / _WIDENED)
        return pm.Normal.dist(centre, width)

    circular = rows[_ECCENTRICITY][best] == 0 and np.isnan(error[_ECCENTRICITY][best])
    try:
        return Planet(prior(_PERIOD, 0), prior(_TRANSIT, -np.inf), 0 if circular else None)
    except ValueError as fault:
        raise ValueError(f"Planet {name}: {fault}") from None


def known_planets(planets: Any, data: RVData) -> dict[str, BayesFactor]:
    """The priors of each planet in ``planets=``, by name, checked against the data's times."""
    if planets is None:
        return {}
    given = planets if isinstance(planets, Mapping) else read_planets(planets)
    _require_few(len(given))
    for name, planet in given.items():
        if not (isinstance(name, str) and name.strip() and isinstance(planet, Planet)):
            raise TypeError(
                'planets must map each name to a Planet, as in {"b": Planet(period=4.7)}; got '
                f"{name!r} and {type(planet).__name__}."
            )
    priors = {name: PlanetPriors.of(planet._test) for name, planet in given.items()}
    for name, own in priors.items():
        if own.transit_time is not None:
            require_epoch(own.transit_time.centre, data.time, f"The transit time of {name}")
    _require_apart(priors, float(np.ptp(data.time)))
    return {name: planet._test for name, planet in given.items()}


def _require_apart(priors: Mapping[str, PlanetPriors], span: float) -> None:
    """Two orbits on one peak of the periodogram can cancel, and then fit anything."""
    periods = {
        name: x.period.centre for name, x in priors.items() if within_one_peak(x.period, span)
    }
    for (first, one), (second, other) in combinations(periods.items(), 2):
        timed = all(priors[name].transit_time is not None for name in (first, second))
        if timed and abs(one / other - 1) > _SAME_PERIOD:
            continue
        if abs(1 / one - 1 / other) < reach_of_peak(1 / one, span):
            raise ValueError(
                f"The periods of {first} and {second}, {one:.6g} and {other:.6g} d, are too close "
                "for these data to tell apart. If they are one planet, give it once."
            )
