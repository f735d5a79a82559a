"""Everything that differs between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1.x."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from threesd_bayes.core.arrays import Array

InferenceData = Any
"""``arviz.InferenceData`` on ArviZ 0.x, ``xarray.DataTree`` on ArviZ 1.x."""

USES_DATATREE = int(version("arviz").split(".")[0]) >= 1
GRADIENT_HOOK = "pullback" if int(version("pytensor").split(".")[0]) >= 3 else "L_op"
"""The name of the method by which a PyTensor operator gives its gradient."""
_as_tree = ContextVar("as_tree", default=USES_DATATREE)


@contextmanager
def without_arviz() -> Iterator[None]:
    """Within this, every result is an ``xarray.DataTree``. ArviZ 0.x takes seconds to import."""
    token = _as_tree.set(True)
    try:
        yield
    finally:
        _as_tree.reset(token)


def inference_data(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> InferenceData:
    """Gather flat groups into the type that ``pm.sample`` returns here."""
    if _as_tree.get():
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=dict(attrs)), **groups})
    import arviz as az

    idata = az.InferenceData(attrs=dict(attrs))
    for name, group in groups.items():
        # add_groups would warn about each group that ArviZ itself does not define.
        setattr(idata, name, group)
        (idata._groups_warmup if name.startswith("warmup_") else idata._groups).append(name)
    return idata


def groups_of(idata: InferenceData) -> dict[str, xr.Dataset]:
    """The groups of either kind of result, as datasets. A nested one is named by its path."""
    if isinstance(idata, xr.DataTree):
        return {node.relative_to(idata): node.to_dataset() for node in idata.descendants}
    if not callable(getattr(idata, "groups", None)):
        raise TypeError(
            f"Expected an InferenceData or a DataTree, not {type(idata).__name__}. Pass what "
            "`significance` or `pm.sample` returned, or open a stored file with `load`."
        )
    return {name: idata[name] for name in idata.groups()}


def pareto_k(weights: Array) -> float:
    """The shape of a generalized Pareto fitted to the largest of some importance weights (M,).

    Above 0.7 they cannot be trusted (Vehtari et al. 2024). It is 0 if they end in a plateau, and
    infinite if so few carry all the weight that no shape can be fitted.
    """
    largest = np.sort(weights)[-5:]  # ArviZ fits no fewer
    if largest[0] == 0 or np.isclose(largest[0], largest[-1], rtol=1e-9, atol=0):
        return 0.0 if largest[0] else np.inf
    with np.errstate(all="ignore"):
        if USES_DATATREE:
            from arviz_stats.base import array_stats

            shape = array_stats.pareto_khat(weights[None], r_eff=1, tail="right")
        else:
            from arviz import psislw

            shape = psislw(np.log(weights))[1]
    return float(np.nan_to_num(shape, nan=np.inf, posinf=np.inf))
