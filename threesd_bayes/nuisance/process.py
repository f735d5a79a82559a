"""A Gaussian process that is fitted and subtracted."""

from dataclasses import dataclass

from threesd_bayes.noise.base import Noise, White
from threesd_bayes.nuisance.base import Nuisance
from threesd_bayes.parts import Part


@dataclass(frozen=True, eq=False, repr=False)
class GaussianProcess(Nuisance):
    """A process whose conditional mean is subtracted before the periodogram is taken.

    This is the model of Section 6.2 of Sulis et al. (2022). Each replicate draws the process
    afresh, refits it and subtracts it. The whitened periodogram is the same whether a process is
    nuisance or noise; the periodograms of residuals are not.

    Parameters
    ----------
    kernel : noise part
        Any coloured process of `threesd_bayes.noise`, or a sum of them.
    """

    kernel: Part

    def __post_init__(self) -> None:
        object.__setattr__(self, "kernel", Noise.adopt(self.kernel))
        parts = list(self.kernel) if isinstance(self.kernel, Part) else [self.kernel]
        if not all(isinstance(part, Noise) and not isinstance(part, White) for part in parts):
            raise TypeError(
                f"kernel must be a coloured process, such as noise.Matern32(); got {self.kernel!r}."
            )
