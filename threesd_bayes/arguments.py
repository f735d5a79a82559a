"""Checks of the numbers that users pass as arguments."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from astropy import units as u

from threesd_bayes.core.arrays import Array
from threesd_bayes.data.arrays import as_floats


def whole_number(name: str, value: Any, lowest: int = 1) -> int:
    """An argument that counts something."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise ValueError(f"{name} must be a whole number, {lowest} or more; got {value!r}.")
    return int(value)


def fraction(name: str, value: Any, meaning: str = "a probability") -> float:
    """An argument that lies strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be {meaning} between 0 and 1; got {value!r}.")
    return float(value)


def positive(values: Any, name: str, unit: u.UnitBase, words: str) -> Array:
    """An argument that lists positive numbers, converted to ``unit``, which ``words`` names."""
    array = np.atleast_1d(as_floats(values, name, unit))
    if array.ndim != 1 or not len(array):
        raise ValueError(f"{name} must be a number or a 1-D array; got shape {array.shape}.")
    if not (np.isfinite(array) & (array > 0)).all():
        raise ValueError(
            f"Every {name} must be positive and finite, in {words}; the lowest is {array.min()}. "
            "Remove the others."
        )
    return array
