"""The parts of PyMC and PyTensor that we use and that their makers may move or rename."""

from importlib import import_module

import pytensor
from pymc.distributions.custom import CustomDistRV, CustomSymbolicDistRV
from pymc.distributions.distribution import PartialObservedRV, support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import MeasurableOp
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.transforms import CircularTransform
from pymc.logprob.utils import CheckParameterValue
from pymc.pytensorf import find_rng_nodes, reseed_rngs
from pytensor.graph.traversal import ancestors, toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc, Join, MakeVector, Split
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Reshape, SpecifyShape
from pytensor.tensor.subtensor import IncSubtensor, Subtensor

IfElse = import_module(pytensor.ifelse.__module__).IfElse  # its module differs between versions

__all__ = [
    "Alloc",
    "Blockwise",
    "CheckAndRaise",
    "CheckParameterValue",
    "CircularTransform",
    "CustomDistRV",
    "CustomSymbolicDistRV",
    "DimShuffle",
    "Dot",
    "Elemwise",
    "IfElse",
    "IncSubtensor",
    "Join",
    "MakeVector",
    "MeasurableOp",
    "PartialObservedRV",
    "RandomType",
    "RandomVariable",
    "Reshape",
    "SpecifyShape",
    "Split",
    "Subtensor",
    "ancestors",
    "change_dist_size",
    "find_rng_nodes",
    "reseed_rngs",
    "support_point",
    "toposort",
    "transformed_conditional_logp",
]
