"""What the modes share: draws of the parameters, and the source that gives them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pymc as pm
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.labels import plain_labels
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.words.notice import Notice


def dims_of(model: pm.Model, name: str, ndim: int) -> list[str]:
    """The dimensions of a variable: those that the model names, or else ArviZ's defaults."""
    named = model.named_vars_to_dims.get(name) or [None] * ndim
    return [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named)]


@dataclass(frozen=True, eq=False)
class DatasetDraws:
    """The draws (B, ...) of one of many simulated data sets, and how they were found."""

    values: dict[str, Array] | None
    """None if only MCMC on this data set can give them."""
    method: str = ""
    pareto_k: float = np.nan
    effective_draws: float = np.nan


@dataclass(frozen=True, eq=False)
class Draws:
    """Draw i is number ``i % draws`` of chain ``i // draws``."""

    parameters: xr.Dataset
    """Over (chain, draw, ...)."""
    origin: xr.Dataset | None = None
    """Over (chain, draw): the labels that each draw has in the chains that it was taken from."""
    whole: dict[str, xr.Dataset] = field(default_factory=dict)
    """The groups that hold those chains, as the sampler or the user gave them."""

    @classmethod
    def of(
        cls, model: pm.Model, values: Mapping[str, Array], count: int, chains: int = 1
    ) -> "Draws":
        """From arrays (count, ...), with the dimensions that the model names."""
        variables, coords = {}, {"chain": np.arange(chains), "draw": np.arange(count // chains)}
        for name, array in values.items():
            dims = dims_of(model, name, array.ndim - 1)
            variables[name] = (
                ("chain", "draw", *dims),
                array.reshape(chains, -1, *array.shape[1:]),
            )
            for dim, size in zip(dims, array.shape[1:], strict=True):
                coords[dim] = plain_labels(model.coords.get(dim) or range(size))
        return cls(xr.Dataset(variables, coords))

    @staticmethod
    def join(parts: "Sequence[Draws]") -> "Draws":
        """One chain of several that follow each other, with new labels."""
        if len(parts) == 1:
            return parts[0]

        def joined(groups: list) -> xr.Dataset:
            whole = xr.concat(groups, "draw", data_vars="minimal", coords="minimal", join="exact")
            return whole.assign_coords(draw=np.arange(whole.sizes["draw"]))

        origin = None if parts[0].origin is None else joined([part.origin for part in parts])
        return Draws(joined([part.parameters for part in parts]), origin, parts[0].whole)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws in each."""
        return self.parameters.sizes["chain"], self.parameters.sizes["draw"]

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def values(self) -> dict[str, Array]:
        """Arrays (B, ...) by name."""
        arrays = {
            str(n): x.transpose("chain", "draw", ...).values for n, x in self.parameters.items()
        }
        return {name: x.reshape(len(self), *x.shape[2:]) for name, x in arrays.items()}

    def one(self, index: int, names: set[str]) -> dict[str, Array]:
        """Some variables of one draw, with a batch axis of length 1."""
        return {name: self.values[name][index : index + 1] for name in sorted(names)}

    def first(self, count: int) -> "Draws":
        """The first ``count`` draws."""
        return self if count == len(self) else self.pooled(np.arange(count))

    def pooled(self, index: Array) -> "Draws":
        """Some of the draws, as one chain with new labels."""
        chain, draw = (xr.DataArray(x, dims="kept") for x in np.divmod(index, self.shape[1]))

        def pool(group: xr.Dataset) -> xr.Dataset:
            kept = group.isel(chain=chain, draw=draw).drop_vars(["chain", "draw"])
            kept = kept.assign_coords(kept=np.arange(len(index))).rename(kept="draw")
            return kept.expand_dims(chain=[0]).transpose("chain", "draw", ...)

        return self._each(pool)

    def thinned(self, count: int) -> "Draws":
        """``count`` evenly spaced draws, with their own labels, of as many chains as share alike.

        If no number of chains can, the draws are `pooled`.
        """
        chains, length = self.shape
        used = max(number for number in range(1, chains + 1) if not count % number)
        if count // used > length:
            return self.pooled(np.linspace(0, len(self) - 1, count).round().astype(int))
        index = np.linspace(0, length - 1, count // used).round().astype(int)
        return self._each(lambda group: group.isel(chain=slice(used), draw=index))

    def _each(self, select: Callable[[xr.Dataset], xr.Dataset]) -> "Draws":
        origin = None if self.origin is None else select(self.origin)
        return replace(self, parameters=select(self.parameters), origin=origin)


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

    def effective_in_turn(self, per_draw: Array, parts: Sequence[Draws]) -> float:
        """As `effective`, for the first n draws of several parts, in which a draw may recur."""
        return float(len(per_draw))
