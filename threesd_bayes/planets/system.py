"""A star's planets and outliers, as plain values. A search has no other state.

Tables, PyMC models and stored files are views of a `System`, and `SystemFit` makes a better one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.trig import reference_epoch
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.planets.aliases import LOWEST, PEAK, Alias, reach_of_peak
from threesd_bayes.planets.kepler import ELEMENTS, FREQUENCY
from threesd_bayes.planets.priors import ANY_FREQUENCY, OrbitPrior, Priors
from threesd_bayes.planets.user_priors import BayesFactor, orbit_prior

GIVEN = ("period", "amplitude", "eccentricity", "transit_time")
"""The elements of which a user may know something."""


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
        return type(self)(**self._tables | own._tables, words=words)

    def priors(self) -> dict[str, str]:
        return dict(self.words)

    def window_about(self, frequency: float, span: float) -> Array:
        """(2,): the frequencies to which a planet that was found at this one may move."""
        window = frequency + np.array([-PEAK, PEAK]) / span
        if (period := self.period) is not None:
            window = window.clip(*1 / period.edges[[-1, 0]].clip(1e-9))
        return window.clip(min(LOWEST / span, frequency))


@dataclass(frozen=True, eq=False, kw_only=True)
class Companion:
    """One planet, with its own priors and the orbit that was fitted under them."""

    name: str = ""
    known: bool = False
    """Whether the user knew of it beforehand."""
    given: PlanetPriors
    stated: PlanetPriors | None = None
    """The user's own priors, if the data contradict them and ``given`` had to be wider."""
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

    @classmethod
    def at(cls, frequency: float, window: ArrayLike, given: PlanetPriors, time: Array) -> Self:
        """One that is yet to be fitted to velocities at some times (N,)."""
        coordinates, epoch = frequency * np.eye(ELEMENTS)[FREQUENCY], reference_epoch(time)
        return cls(given=given, epoch=epoch, window=np.array(window), coordinates=coordinates)

    @cached_property
    def prior(self) -> OrbitPrior:
        """What a fit needs of its priors, with the defaults for whatever was not given."""
        frequency, period = None if self.fixed_period else ANY_FREQUENCY, self.given.period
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
    def orbit_covariance(self) -> Array:
        """(5, 5): of the `orbit`. It differs where a transit's time stands for the phase."""
        if self.prior.transit_time is None:
            return self.covariance
        step = 1e-9 * np.eye(ELEMENTS)
        up, down = (self.prior.elements(self.coordinates + x) for x in (step, -step))
        return (up - down).T @ self.covariance @ (up - down) / 2e-9**2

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

    def peaks(self, span: float) -> list[tuple[float, float]]:
        """The range of frequency of each planet's peak, where a search could only find it again."""
        frequency = self.coordinates[:, FREQUENCY]
        reach = reach_of_peak(frequency, span)
        return list(zip(frequency - reach, frequency + reach, strict=True))

    def changed(self, **rows: Sequence | Array) -> Self:
        """With new values (J, ...) of some fields of its planets."""
        planets = (
            replace(planet, **{name: x[j] for name, x in rows.items()})
            for j, planet in enumerate(self.planets)
        )
        return replace(self, planets=tuple(planets))
