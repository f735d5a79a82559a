import numpy as np
import pytensor.tensor as pt
import pytest

from threesd_bayes.bridge import internals
from threesd_bayes.bridge.graph import operators
from threesd_bayes.bridge.graph.batched import Batched


@pytest.mark.parametrize("path", ["pymc.moved_away.Thing", "pymc.pytensorf.renamed"])
def test_a_missing_part_is_named_when_it_is_used(path):
    part = internals.required(path)
    for use in (part, lambda: isinstance(1, part), lambda: isinstance(1, str | part)):
        with pytest.raises(RuntimeError, match=f"needs {path}.*Upgrade"):
            use()


def test_without_the_fast_paths_the_values_are_the_same(monkeypatch):
    x, values = pt.tensor(shape=(6,)), {"x": np.random.default_rng(0).normal(size=(5, 6))}
    graph = pt.concatenate([x.reshape((2, 3)) @ x[:3], pt.stack([x[0], 7.0]), x[1:].inc(x[:5])])
    fast = Batched([graph], {"x": x})(values)[0]
    for name in ("Join", "MakeVector", "Split", "Dot", "Reshape", "Subtensor", "IncSubtensor"):
        monkeypatch.setattr(operators, name, internals.optional(f"pytensor.moved_away.{name}"))
    np.testing.assert_allclose(Batched([graph], {"x": x})(values)[0], fast)
