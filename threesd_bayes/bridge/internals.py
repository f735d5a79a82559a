"""The parts of PyMC and PyTensor that we use and that their makers may move or rename.

None of them can make an import of this package fail. If one that only serves a fast path is gone,
the general path runs. If one that we need is gone, the first use of it says so.
"""

from importlib import import_module
from importlib.metadata import version
from typing import Any, NoReturn


def _find(path: str) -> Any:
    module, _, name = path.rpartition(".")
    try:
        return getattr(import_module(module), name, None)
    except ImportError:
        return None


class _Missing(type):
    """The type of a stand-in that raises when it is called or used in ``isinstance``."""

    def __call__(cls, *arguments: Any, **options: Any) -> NoReturn:
        raise RuntimeError(
            f"threesd-bayes needs {cls.__name__}, which PyMC {version('pymc')} with PyTensor "
            f"{version('pytensor')} does not have. Upgrade threesd-bayes, or install an earlier "
            "PyMC."
        )

    __instancecheck__ = __call__


def required(path: str) -> Any:
    """The function or class at a dotted path, or a stand-in that explains its absence."""
    return _find(path) or _Missing(path, (), {})


def optional(path: str) -> Any:
    """The class at a dotted path, or a new class of which nothing is an instance."""
    return _find(path) or type(path, (), {})


ancestors = required("pytensor.graph.traversal.ancestors")
toposort = required("pytensor.graph.traversal.toposort")
CheckAndRaise = required("pytensor.raise_op.CheckAndRaise")
RandomType = required("pytensor.tensor.random.type.RandomType")
RandomVariable = required("pytensor.tensor.random.op.RandomVariable")
Blockwise = required("pytensor.tensor.blockwise.Blockwise")
Elemwise = required("pytensor.tensor.elemwise.Elemwise")
DimShuffle = required("pytensor.tensor.elemwise.DimShuffle")
Alloc = required("pytensor.tensor.basic.Alloc")
SpecifyShape = required("pytensor.tensor.shape.SpecifyShape")
CheckParameterValue = required("pymc.logprob.utils.CheckParameterValue")
CircularTransform = required("pymc.logprob.transforms.CircularTransform")
CustomDistRV = required("pymc.distributions.custom.CustomDistRV")
CustomSymbolicDistRV = required("pymc.distributions.custom.CustomSymbolicDistRV")
MeasurableOp = required("pymc.logprob.abstract.MeasurableOp")
transformed_conditional_logp = required("pymc.logprob.basic.transformed_conditional_logp")
change_dist_size = required("pymc.distributions.shape_utils.change_dist_size")
support_point = required("pymc.distributions.distribution.support_point")
find_rng_nodes = required("pymc.pytensorf.find_rng_nodes")
reseed_rngs = required("pymc.pytensorf.reseed_rngs")
str_for_dist = required("pymc.printing.str_for_dist")

Join = optional("pytensor.tensor.basic.Join")
MakeVector = optional("pytensor.tensor.basic.MakeVector")
Split = optional("pytensor.tensor.basic.Split")
Dot = optional("pytensor.tensor.math.Dot")
Reshape = optional("pytensor.tensor.shape.Reshape")
Subtensor = optional("pytensor.tensor.subtensor.Subtensor")
IncSubtensor = optional("pytensor.tensor.subtensor.IncSubtensor")
