"""What nuisance and noise parts share: `+`, and parameters given as numbers or priors."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pymc as pm
from astropy import units as u
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.model.graph import priors
from threesd_bayes.model.graph.marks import RotationPeriod, Wide, mark
from threesd_bayes.model.graph.printing import describe, stating
from threesd_bayes.model.graph.units import in_unit

Parameter: TypeAlias = float | Variable | u.Quantity | None
"""A number (fixed), a ``pm.X.dist(...)`` (a prior), or None (a prior scaled to the data)."""

SPEED, DAYS, PURE = u.m / u.s, u.day, u.dimensionless_unscaled
POSITIVE, NOT_NEGATIVE = (np.finfo(float).tiny, np.inf), (0.0, np.inf)


def _text(value: Any) -> str:
    if isinstance(value, Variable) and value.owner is not None:
        return describe(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple) and any(isinstance(item, Variable) for item in value):
        return f"[{', '.join(map(_text, value))}]"
    return repr(value)


@dataclass(frozen=True, eq=False, repr=False)
class Part:
    """One term of a null model. Terms of the same role combine with ``+``."""

    role: ClassVar[str]

    def __iter__(self) -> Iterator[Any]:
        yield self

    @staticmethod
    def adopt(other: Any) -> Any:
        """Another library's object as a part of this role, if it can be one."""
        return other

    def __add__(self, other: Any) -> "Part":
        other = next(iter(self)).adopt(other)
        if not isinstance(other, Part):
            return NotImplemented
        roles = {part.role for part in (*self, *other)}
        if len(roles) > 1:
            raise TypeError(
                "A nuisance term and a noise term cannot be added. Pass them apart: "
                "null_model(data, nuisance=..., noise=...)."
            )
        return Sum((*self, *other))

    def __repr__(self) -> str:
        given = ((f.name, getattr(self, f.name)) for f in fields(self) if f.repr)
        arguments = (f"{name}={_text(value)}" for name, value in given if value is not None)
        return f"{type(self).__name__}({', '.join(arguments)})"


@dataclass(frozen=True, eq=False, repr=False)
class Sum(Part):
    """Several terms."""

    parts: tuple[Part, ...]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.parts)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


def slug(text: str) -> str:
    """A name from a user's file, made safe as part of a variable's name."""
    return re.sub(r"[^0-9A-Za-z]+", "_", text).strip("_") or "x"


def log_range(low: float, high: float) -> Variable:
    """A log-normal prior that holds 95% between two positive values."""
    low, high = np.log(low), np.log(max(high, 4 * low))
    return pm.LogNormal.dist((low + high) / 2, (high - low) / 4)


def _in_words(within: tuple[float, float]) -> str:
    named = {POSITIVE: "positive", NOT_NEGATIVE: "0 or more"}
    return named.get(within, "between {:.6g} and {:.6g}".format(*within))


def _require_prior_within(name: str, prior: Variable, within: tuple[float, float]) -> None:
    """Refuse a prior whose draws would stop a simulation, before it has begun."""
    if priors.without_sampler([prior]):
        return
    draws = priors.many(prior, 1000)
    slack = 1e-9  # a bounded prior can round a draw to the open end of its range
    if outside := np.mean((draws < within[0] - slack) | (draws > within[1] + 2 * slack)):
        raise ValueError(
            f"{name!r} must be {_in_words(within)}, but about {outside:.1%} of its prior "
            f"{_text(prior)} is not. Bound the prior, with pm.TruncatedNormal.dist for example."
        )


@dataclass
class Builder:
    """Creates the parameters of the parts, inside the model that is being built."""

    data: RVData
    residuals: Array
    """(N,): what the linear nuisance terms leave, in m/s."""
    scatter: float
    """Their standard deviation."""
    _taken: set[str] = field(default_factory=set)
    _sorted_as: dict[str, str] = field(default_factory=dict)
    """For an instrument's variable, a name that holds its first point in place of its label."""

    def unique(self, name: str) -> str:
        """The name itself the first time, and then with a number."""
        candidates = (name if n == 1 else f"{name}{n}" for n in range(1, len(self._taken) + 2))
        chosen = next(candidate for candidate in candidates if candidate not in self._taken)
        self._taken.add(chosen)
        return chosen

    def parameter(
        self,
        name: str,
        given: Any,
        default: Callable[[], Variable],
        unit: u.UnitBase = PURE,
        *,
        shape: tuple[int, ...] = (),
        within: tuple[float, float] | None = None,
        signed_prior: bool = False,
        wide: bool = False,
    ) -> Variable:
        """A constant, or a free variable of the model with the given or the default prior.

        A value must lie ``within`` two bounds. So must a prior, unless the parameter's sign has no
        effect (``signed_prior``). The default prior of a linear parameter is ``wide`` if it stands
        for a flat one.
        """
        prior = default() if given is None else given
        if isinstance(prior, Variable):
            if not priors.is_distribution(prior) or prior.name:
                raise TypeError(
                    f"The prior of {name!r} must be unnamed, as in pm.Normal.dist(23, 2). To share "
                    "or derive a parameter, write the pm.Model by hand."
                )
            prior = prior if given is None else in_unit(repr(name), prior, unit)
            if prior.type.shape not in ((), shape):
                vector = f" or have shape {shape}" if shape else ""
                raise ValueError(f"The prior of {name!r} must be a scalar{vector}.")
            if within and given is not None and not signed_prior:
                _require_prior_within(name, prior, within)
            variable = priors.register(prior, name, shape, self._sorted_as.get(name, name))
            return mark(variable, Wide()) if wide and given is None else variable

        value = prior.to_value(unit) if isinstance(prior, u.Quantity) else prior
        if not (isinstance(value, Real) or (shape and np.shape(value) == shape)):
            numbers = f"a number, an array of shape {shape}" if shape else "a number"
            raise TypeError(
                f"{name!r} must be {numbers}, a prior such as pm.Normal.dist(23, 2), or None for "
                f"the default; got {given!r}."
            )
        values = np.broadcast_to(np.asarray(value, dtype=float), shape)
        if not np.isfinite(values).all() or (within and (values.clip(*within) != values).any()):
            bound = f" and {_in_words(within)}" if within else ""
            raise ValueError(f"{name!r} must be finite{bound}; got {given}.")
        return stating(values, {name: values})

    def per_instrument(self, name: str, given: Any) -> Iterator[tuple[str, Parameter, Array]]:
        """For each instrument: a variable's name, what the user gave for it, and its points."""
        instruments = self.data.instruments
        if isinstance(given, Mapping) and (unknown := set(given) - set(instruments)):
            raise ValueError(
                f"{name!r} names unknown instruments {sorted(unknown)}. The data have "
                f"{list(instruments)}."
            )
        for instrument in instruments:
            own = self.unique(name if len(instruments) == 1 else f"{name}_{slug(instrument)}")
            points = self.data.instrument == instrument
            if len(instruments) > 1:
                self._sorted_as[own] = f"{name}_{points.argmax():09d}"
            chosen = given.get(instrument) if isinstance(given, Mapping) else given
            yield own, chosen, points.astype(float)

    def amplitude(self, name: str, given: Parameter) -> Variable:
        """A standard deviation in m/s, by default half-normal on the scale of the scatter."""
        return self.parameter(
            name,
            given,
            lambda: pm.HalfNormal.dist(self.scatter),
            SPEED,
            within=NOT_NEGATIVE,
            signed_prior=True,
        )

    def timescale(self, name: str, given: Parameter) -> Variable:
        """A time in days, by default log-normal from the typical gap to the span."""
        gaps = np.diff(np.unique(self.data.time))
        default = lambda: log_range(float(np.median(gaps)), float(gaps.sum()))  # noqa: E731
        return self.parameter(name, given, default, DAYS, within=POSITIVE)

    def period(self, name: str, given: Parameter) -> Variable:
        """A period in days, by default log-normal from 2 to 100."""
        return self.parameter(name, given, lambda: log_range(2, 100), DAYS, within=POSITIVE)

    def rotation(self, name: str, given: Parameter) -> Variable:
        """A `period` that is declared to be the star's rotation."""
        return mark(self.period(name, given), RotationPeriod())
