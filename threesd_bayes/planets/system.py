"""A star's planets and outliers, as plain values. A search has no other state.

Tables, PyMC models and stored files are views of a `System`, and `joint_fit` makes a better one.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.planets.aliases import Alias
from threesd_bayes.planets.kepler import ELEMENTS, FREQUENCY
from threesd_bayes.planets.priors import OrbitPrior, Priors
from threesd_bayes.planets.user_priors import BayesFactor, orbit_prior

GIVEN = ("period", "amplitude", "eccentricity", "transit_time")
"""The elements of which a user may know something."""

_ANY_FREQUENCY = Tabulated(np.array([0.0, 1e6]), np.ones(1))
"""A prior that leaves a fit to the planet's window."""


@dataclass(frozen=True, eq=False, repr=False)
class PlanetPriors(BayesFactor):
    """The priors of a `BayesFactor` with no graph in them: each is a `Tabulated`, or None."""

    words: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._tables.update({n: x for n in GIVEN if (x := getattr(self, n)) is not None})

    @classmethod
    def of(cls, test: BayesFactor) -> Self:
        """From any test's priors."""
        return cls(**test._tables, words=test.priors())

    def fixing(self, **values: float) -> Self:
        """With some elements known exactly."""
        own = self.of(BayesFactor(**values))
        words = self.words | {name: own.words[name] for name in values}
        return replace(self, **own._tables, words=words)

    def priors(self) -> dict[str, str]:
        return dict(self.words)


@dataclass(frozen=True, eq=False, kw_only=True)
class Companion:
    """One planet, with its own priors and the orbit that was fitted under them."""

    name: str = ""
    known: bool = False
    """Whether the user knew of it beforehand."""
    given: PlanetPriors
    epoch: float
    """Time 0 of its orbit, in days on the scale of the data's times."""
    window: Array
    """(2,): the range of its frequency. The ends are equal if the period is fixed."""
    coordinates: Array
    """(5,): its orbit in the form that its `prior` takes."""
    covariance: Array = field(default_factory=lambda: np.zeros((ELEMENTS, ELEMENTS)))
    """(5, 5): of the coordinates, with the other planets free too; 0 where one is fixed."""
    restraint: float = 0.0
    """As in `OrbitPrior`."""
    aliases: tuple[Alias, ...] = ()

    @cached_property
    def prior(self) -> OrbitPrior:
        """What a fit needs of its priors, with the defaults for whatever was not given."""
        frequency, period = None if self.fixed_period else _ANY_FREQUENCY, self.given.period
        if frequency is not None and period is not None:
            frequency = Tabulated(1 / period.edges[::-1].clip(1e-9), period.mass[::-1])
        prior = orbit_prior(self.given, frequency, np.array([self.epoch]))
        return replace(prior, restraint=self.restraint)

    @property
    def fixed_period(self) -> bool:
        """Whether the period is known exactly."""
        return bool(self.window[0] == self.window[1])

    @property
    def orbit(self) -> Array:
        """(5,), as in `kepler`."""
        return self.prior.elements(self.coordinates)

    @property
    def period(self) -> float:
        """In days."""
        return float(1 / self.coordinates[FREQUENCY])


@dataclass(frozen=True, eq=False)
class System:
    """J planets, in the order of a search's rows, and the points that their fit sets aside."""

    planets: tuple[Companion, ...] = ()
    outliers: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    """The indices of those points, in ascending order."""
    noise: Array | None = None
    """(D,): the null model's non-linear parameters beside the planets, once they are fitted."""
    rejected: Companion | None = None
    """The peak that ended a search. It is not among the planets."""

    @cached_property
    def priors(self) -> Priors:
        """Each planet's own."""
        return Priors(tuple(planet.prior for planet in self.planets))

    @property
    def coordinates(self) -> Array:
        """(J, 5), in the form that `priors` takes."""
        return np.reshape([planet.coordinates for planet in self.planets], (-1, ELEMENTS))

    @property
    def orbits(self) -> Array:
        """(J, 5), as in `kepler`."""
        return np.reshape([planet.orbit for planet in self.planets], (-1, ELEMENTS))

    @property
    def windows(self) -> Array:
        """(J, 2): the range of each one's frequency."""
        return np.reshape([planet.window for planet in self.planets], (-1, 2))

    def changed(self, **rows: Array) -> Self:
        """With new values (J, ...) of some fields of its planets."""
        planets = (
            replace(planet, **{name: x[j] for name, x in rows.items()})
            for j, planet in enumerate(self.planets)
        )
        return replace(self, planets=tuple(planets))
