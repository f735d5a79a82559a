"""When a count may stop, if all that is asked is on which side of a threshold the p-value lies.

The count is looked at a few times, at sizes that grow geometrically, and each look may stop it.
The chances of a wrong stop add up over the looks, so each has its share of 5%. Nearly all goes to
the first look that can accept, which is where a strong planet stops.
"""

import math
from dataclasses import dataclass

from threesd_bayes.core.pvalue import binomial_bounds

_SURE_OF_NONE = 0.96
"""The confidence of the bound from a count with no exceedance."""
_SURE = 0.998
"""The confidence of each bound from a count with some exceedances, at each look."""
_FIRST = 24
"""Replicates at the first look. They settle most p-values above 0.2."""
_FEWEST = 5
"""Exceedances before a peak may be rejected, so that its p-value is known to a factor of 1.6."""
_GROWTH = 1.5
"""Of a close call's count from one look to the next: few looks, and at most a third is wasted."""


def confidence(exceedances: int) -> float:
    """What each bound of a count that may stop early needs, to hold in 95% of all runs."""
    return _SURE if exceedances else _SURE_OF_NONE


@dataclass(frozen=True)
class EarlyStop:
    """The looks of a count of independent replicates."""

    threshold: float
    most: int
    """Replicates at which the count ends, whatever it shows."""

    def settles(self, exceedances: int, replicates: int, independent: float = math.inf) -> bool:
        """Whether a count is surely on one side. At most ``independent`` replicates count."""
        share = min(independent / replicates, 1)
        bounds = binomial_bounds(share * exceedances, share * replicates, confidence(exceedances))
        return bounds[1] <= self.threshold or (
            bounds[0] > self.threshold and exceedances >= _FEWEST
        )

    def next_look(self, exceedances: int, replicates: int) -> int:
        """The size of the count at its next look."""
        accepting = math.ceil(math.log1p(-_SURE_OF_NONE) / math.log1p(-self.threshold))
        if replicates >= accepting:
            return min(math.ceil(_GROWTH * replicates), self.most)
        # Without an exceedance so far, a count of twice the size would hardly reject.
        return min(max(replicates * (2 if exceedances else 4), _FIRST), accepting, self.most)
