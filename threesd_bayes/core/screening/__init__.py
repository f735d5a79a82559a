"""The highest peak of many periodograms, without computing each one in float64.

A fast float32 pass bounds the standardized power at every frequency. Only the frequencies whose
bound reaches the best exact value so far are evaluated exactly, so the result is the maximum of the
full float64 periodogram.
"""

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import LinearFit
from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.periodogram.fast_sums import fast_sums
from threesd_bayes.core.periodogram.power import Quadratic, Whitened
from threesd_bayes.core.screening.batch import BatchScreen
from threesd_bayes.core.screening.rough import RoughScreen


class MaximumFinder:
    """Finds the highest standardized power of each fit, by the screen that suits it.

    ``varies`` says whether the nuisance terms differ from one series to the next.
    """

    def __init__(
        self,
        kind: Quadratic,
        waves: TrigTable,
        searched: Array,
        standardize: bool,
        varies: bool,
    ) -> None:
        self._batch = self._rough = None
        if (sums := fast_sums(waves)) is None:
            return
        self._rough = RoughScreen(kind, waves, sums, searched, standardize)
        if not (varies and isinstance(kind, Whitened)):
            self._batch = BatchScreen(kind, waves, sums, searched, standardize)

    def __call__(self, fit: LinearFit, training: Array | None = None) -> tuple[Array, Array] | None:
        """The maximum (R,) and its index in the grid, or None if no bound applies to the fit.

        ``training`` (R, L, N) are series whose mean power is the divisor.
        """
        if self._rough is None or not np.isfinite(fit.innovations).all():
            return None
        found = self._batch(fit) if self._batch and training is None else None
        return found or self._rough(fit, training)
