"""A batch of data sets, observed or simulated, as Algorithm 1 takes it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from threesd_bayes.core.arrays import Array


@dataclass(frozen=True)
class Replicates:
    """R data sets. They hold all that is random, so that a statistic is a function of them."""

    series: Array
    """(R, N), in m/s."""
    ancillary_series: dict[str, Array] = field(default_factory=dict)
    """By name, each data set's own ancillary and companion series, with a first axis of R."""
    training: Array | None = None
    """(R, L, N), in m/s."""
    synthetic: Array | None = None
    """(R, L, N): standard normals, which the fitted noise colours into L synthetic series."""

    def __len__(self) -> int:
        return len(self.series)

    def take(self, index: Array | slice) -> "Replicates":
        """Select members of the batch."""
        ancillary_series = {name: values[index] for name, values in self.ancillary_series.items()}
        others = (None if x is None else x[index] for x in (self.training, self.synthetic))
        return Replicates(self.series[index], ancillary_series, *others)

    @staticmethod
    def join(parts: "Sequence[Replicates]") -> "Replicates":
        """Concatenate several batches into one."""
        if len(parts) == 1:
            return parts[0]

        def joined(arrays: list) -> Array | None:
            return None if arrays[0] is None else np.concatenate(arrays)

        return Replicates(
            np.concatenate([part.series for part in parts]),
            {
                n: np.concatenate([part.ancillary_series[n] for part in parts])
                for n in parts[0].ancillary_series
            },
            joined([part.training for part in parts]),
            joined([part.synthetic for part in parts]),
        )
