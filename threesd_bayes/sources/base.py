"""The base class of the modes, which differ only in where their parameter draws come from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.sources.draws import Draws
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.words.notice import Notice


@dataclass(eq=False)
class Source(ABC):
    """The parameters from which one mode simulates (Algorithm 2, rows 3, 4, 10 and 13)."""

    generating: GeneratingModel

    def draws(self, count: int, seeds: Seeds) -> Draws:
        """``count`` draws of the parameters. It must not exceed `available`."""
        model = self.generating.detector.null.model
        return self._draws(count, seeds) if model.free_RVs else Draws.of(model, {}, count)

    @abstractmethod
    def _draws(self, count: int, seeds: Seeds) -> Draws: ...

    @property
    def available(self) -> float:
        """How many draws there are to be had."""
        return float("inf")

    @property
    def notices(self) -> list[Notice]:
        """Doubts about the draws."""
        return []

    def effective(self, per_draw: Array, draws: Draws) -> float:
        """How many of these values (B,), one for each draw, count as independent."""
        return float(len(per_draw))
