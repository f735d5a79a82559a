"""The periods that a sampling confuses with that of a peak."""

from typing import NamedTuple

import numpy as np


class Alias(NamedTuple):
    """A period that the data cannot tell from the peak's."""

    period: float
    """In days."""
    behind: float
    """How far it trails the peak, in the test's own measure."""
    probability: float = np.nan
    """Its share of the evidence for a planet, if the test gives one."""
