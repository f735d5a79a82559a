"""The base class of the modes, which differ only in where their parameter draws come from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.sources.draws import DatasetDraws, Draws
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.words.notice import Notice


@dataclass(eq=False)
class Source(ABC):
    """The parameters from which one mode simulates (Algorithm 2, rows 3, 4, 10 and 13)."""

    generating: GeneratingModel
    depends_on_data: ClassVar[bool] = True
    """If not, all data sets on one sampling have the same null distribution."""

    def draws(self, count: int, seeds: Seeds) -> Draws:
        """``count`` draws of the parameters. It must not exceed `available`."""
        model = self.generating.null.model
        return self._draws(count, seeds) if model.free_RVs else Draws.of(model, {}, count)

    @abstractmethod
    def _draws(self, count: int, seeds: Seeds) -> Draws: ...

    def fresh(self, numbers: range, seeds: Seeds) -> Draws:
        """These draws of an endless series, which is made only as far as it is asked for."""
        return self.draws(len(numbers), seeds.below(numbers.start))

    def draws_of_each(self, datasets: Replicates, count: int, seeds: Seeds) -> list[DatasetDraws]:
        """The ``count`` draws that each of K data sets would get, had it been observed."""
        if not self.generating.null.model.free_RVs:
            return [DatasetDraws({})] * len(datasets)
        return self._draws_of_each(datasets, count, seeds)

    @abstractmethod
    def _draws_of_each(
        self, datasets: Replicates, count: int, seeds: Seeds
    ) -> list[DatasetDraws]: ...

    @property
    def available(self) -> float:
        """How many draws there are to be had."""
        return float("inf")

    @property
    def independent(self) -> float:
        """How many independent draws all those `available` are worth."""
        return float("inf")

    @property
    def notices(self) -> list[Notice]:
        """Doubts about the draws."""
        return []

    def effective(self, per_draw: Array, draws: Draws) -> float:
        """How many of these values (B,), one for each draw, count as independent."""
        return float(len(per_draw))
