"""Questions about a graph that are answered by evaluating it at a few draws of the prior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.model.graph.batched import Batched, Values, parents, substitute

_DRAWS = 4
"""Draws at which a question is asked. One may be a special case or outside the model's domain."""
_UNCHANGED = 1e-10
"""A relative change below this is rounding error, with room for a long graph."""
_AFFINE, _ROUNDING = 1e-9, 1e-14
"""The error allowed in an affine function, relative to its variation and to its constant part."""


@dataclass(frozen=True, eq=False)
class GraphProbe:
    """A model's variables by name, and a sample of them."""

    inputs: Mapping[str, Variable]
    sample: Values

    @property
    def variables(self) -> list[Variable]:
        """The inputs, at which any walk through a graph stops."""
        return list(self.inputs.values())

    @property
    def point(self) -> dict[Variable, Variable]:
        """A constant for each input, from the draw whose elements rank nearest to their medians."""
        if not self.sample:
            return {}
        flat = np.hstack([x.reshape(len(x), -1) for x in self.sample.values()])
        ranks = flat.argsort(axis=0).argsort(axis=0)[:, np.ptp(flat, axis=0) > 0]
        best = np.abs(ranks - len(flat) / 2).sum(axis=1).argmin()
        return {v: self.constant(v, best) for v in self.variables}

    def constant(self, variable: Variable, draw: int = 0) -> Variable:
        """One draw of an input, as a graph."""
        return pt.constant(self.sample[variable.name][draw], dtype=variable.dtype)

    def size(self, variable: Variable) -> int:
        """How many values an input has."""
        return self.sample[variable.name][0].size

    def shapes(self, variables: Sequence[Variable]) -> dict[str, tuple[int, ...]]:
        """The shapes of some inputs, by name."""
        return {variable.name: self.sample[variable.name].shape[1:] for variable in variables}

    def first(self, count: int) -> dict[str, Array]:
        """The first ``count`` draws of the sample, by name."""
        return {name: values[:count] for name, values in self.sample.items()}

    def with_units(self, units: Sequence[Variable]) -> "GraphProbe":
        """A probe that also has these inputs, with standard normal draws of them."""
        rng, count = np.random.default_rng(0), max(map(len, self.sample.values()))
        draws = {unit.name: rng.standard_normal((count, *unit.type.shape)) for unit in units}
        return GraphProbe({**self.inputs, **{u.name: u for u in units}}, {**self.sample, **draws})

    def swapped(
        self, graphs: Sequence[Variable], swaps: Mapping[Variable, Variable]
    ) -> list[Variable]:
        """Graphs with some inputs swapped. The others stay themselves, whatever their parents."""
        return substitute(graphs, {variable: variable for variable in self.variables} | dict(swaps))

    def values(self, graph: Variable, count: int = _DRAWS) -> Array:
        """The values (count, ...) of a graph at the first draws of the sample."""
        return Batched([graph], self.inputs)(self.first(count))[0]

    def idle(self, graph: Variable, like: Variable | None = None) -> dict[Variable, Variable]:
        """A constant for each input that a graph holds, though its value does not depend on it.

        Rounding errors are judged by the size of the graph itself, or of another, ``like``.
        """
        function = Batched([graph] if like is None else [graph, like], self.inputs)
        base, idle = self.first(_DRAWS), {}
        here, size = (results := function(base))[0], np.nan_to_num(results[-1])
        tolerance = _UNCHANGED * np.abs(size).reshape(len(size), -1).max(axis=1)
        for variable in parents([graph], self.variables):
            other = self.sample[variable.name][_DRAWS : 2 * _DRAWS]
            if np.array_equal(other, base[variable.name]):  # data, which a replicate may redraw
                continue
            change = np.abs(function(base | {variable.name: other})[0] - here)
            change = change.reshape(len(change), -1).max(axis=1)
            if np.isfinite(change).any() and not (change > tolerance).any():
                idle[variable] = self.constant(variable, int(np.isfinite(change).argmax()))
        return idle

    def pruned(self, graph: Variable, like: Variable | None = None) -> Variable:
        """The graph with a constant in place of each input that does not affect its value."""
        return self.swapped([graph], self.idle(graph, like))[0]

    def is_affine(self, graphs: Sequence[Variable], variables: Sequence[Variable]) -> bool:
        """Whether some graphs are jointly affine in these inputs."""
        return self._is_affine(Batched(graphs, self.inputs), variables)

    def largest_affine(
        self, graphs: Sequence[Variable], candidates: Sequence[Variable], beside: Sequence[Variable]
    ) -> list[Variable]:
        """A large subset of ``candidates`` in which, with ``beside``, the graphs are affine.

        The subset is built greedily, forwards and backwards. Of two candidates that exclude each
        other, as the factors of a product do, the earlier is kept unless the later is larger.
        """
        function = Batched(graphs, self.inputs)
        if not candidates or self._is_affine(function, [*beside, *candidates]):
            return list(candidates)
        alone = [v for v in candidates if self._is_affine(function, [*beside, v])]
        choices = []
        for order in (alone, alone[::-1]):
            chosen: list[Variable] = []
            for variable in order:
                if not chosen or self._is_affine(function, [*beside, *chosen, variable]):
                    chosen.append(variable)
            choices.append(chosen)
            if len(chosen) == len(alone):
                break
        best = max(choices, key=lambda chosen: sum(map(self.size, chosen)))
        return [variable for variable in candidates if variable in best]

    def _is_affine(self, function: Batched, variables: Sequence[Variable]) -> bool:
        """Test f(x) + f(y) = f(x + y) + f(0), with signs mixed so that abs and clip fail."""
        base = {name: np.concatenate([x, x]) for name, x in self.first(_DRAWS).items()}
        signs, names = np.random.default_rng(0), [variable.name for variable in variables]

        def at(change: Values) -> Array:
            results = (x.reshape(len(x), -1) for x in function(base | dict(change)))
            return np.hstack([np.broadcast_to(x, (2 * _DRAWS, x.shape[1])) for x in results])

        x = {n: base[n] * signs.choice([-1.0, 1.0], base[n].shape) for n in names}
        y = {n: base[n][::-1] * signs.choice([-1.0, 1.0], base[n].shape) for n in names}
        zero, one = (at({n: np.full_like(x[n], value) for n in names}) for value in (0, 1))
        first, second, both = at(x), at(y), at({n: x[n] + y[n] for n in names})
        usable = np.isfinite(at({})).all(axis=1)  # a draw of the others may leave the domain
        if not usable.any() or not np.isfinite([one, zero, first, second, both])[:, usable].all():
            return False
        zero, first, second, both = (values[usable] for values in (zero, first, second, both))
        size = np.abs([first - zero, second - zero]).max(initial=0)
        tolerance = _AFFINE * size + _ROUNDING * np.abs(zero).max(initial=0)
        return bool(np.abs(first + second - both - zero).max(initial=0) <= tolerance)
