"""Everything that differs between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1.x."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import xarray as xr

InferenceData = Any
"""``arviz.InferenceData`` on ArviZ 0.x, ``xarray.DataTree`` on ArviZ 1.x."""

USES_DATATREE = int(version("arviz").split(".")[0]) >= 1
GRADIENT_HOOK = "pullback" if int(version("pytensor").split(".")[0]) >= 3 else "L_op"
"""The name of the method by which a PyTensor operator gives its gradient."""


def inference_data(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> InferenceData:
    """Gather flat groups into the type that ``pm.sample`` returns here."""
    if USES_DATATREE:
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
