"""The form of a periodogram under one covariance, against which others are bounded."""

from dataclasses import dataclass, replace

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import LinearFit
from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.periodogram.fast_sums import FourierSums, MatrixSums
from threesd_bayes.core.periodogram.power import Quadratic, fastest_tiles, well_conditioned

_KEPT_BYTES, _MOST_KEPT = 2**27, 256  # bound the memory of the references, and the search in them


@dataclass(frozen=True, eq=False)
class Reference:
    """The form of the standardized power under one covariance, at unit scale."""

    fit: LinearFit
    form: Array
    """(3, F)"""
    screen: Array
    """(3, F): the same for the fast pass; zero where a frequency is excluded or fragile."""
    fragile: Array
    """Frequencies too ill-conditioned for float32, which are always evaluated exactly."""
    fragile_waves: TrigTable
    stiffness: float
    """The largest factor by which the fast form magnifies an error of the sums."""


@dataclass(eq=False)
class Screen:
    """A search for the maximum of a periodogram over the ``searched`` (F,) frequencies."""

    kind: Quadratic
    waves: TrigTable
    sums: MatrixSums | FourierSums
    searched: Array
    standardize: bool

    def __post_init__(self) -> None:
        self.kept: list[Reference] = []

    def reference(self, fit: LinearFit) -> Reference:
        """Compute the reference for the covariance and the nuisance terms of one fit."""
        fit = replace(fit, scale=np.ones(1))
        form = np.empty((3, len(self.waves.frequency)))
        for place, tile in fastest_tiles(fit, self.waves, 0):
            form[:, place] = self.kind.form(fit, tile)[0]
            if self.standardize:
                form[:, place] /= self.kind.expected(fit, tile)
        sound = well_conditioned(form[None])
        screen = np.where(sound & self.searched, form, 0)
        stiffness = float(np.sqrt((screen[0] + screen[2]).max()))
        fragile = np.flatnonzero(~sound & self.searched)
        waves = TrigTable(self.waves.time, self.waves.frequency[fragile])
        fast = np.ascontiguousarray(screen * self.sums.gain / (stiffness or 1) ** 2, np.float32)
        return Reference(fit, form, fast, fragile, waves, stiffness)

    def inside(self, cells: Array) -> tuple[Array, Array]:
        """The searched frequencies in some cells of the fast pass, and which cell each is in."""
        index = (cells[:, None] * self.sums.cell + np.arange(self.sums.cell)).ravel()
        kept = np.flatnonzero((index < len(self.searched)) & self.searched.take(index, mode="clip"))
        return index[kept], kept // self.sums.cell

    def keep(self, fit: LinearFit) -> Reference:
        """A new reference, which takes the place of the oldest if there is no room."""
        reference = self.reference(fit)
        room = max(min(_KEPT_BYTES // (2 * reference.form.nbytes), _MOST_KEPT), 1)
        self.kept = [*self.kept[-room:], reference]  # a new list, as other threads read the old
        return reference
