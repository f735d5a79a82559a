"""`load`: a stored result, as the kind of object that was saved."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

import xarray as xr

from threesd_bayes.compat import InferenceData, groups_of, without_arviz
from threesd_bayes.results.comparison import Comparison
from threesd_bayes.results.layout import FORMAT_VERSION
from threesd_bayes.results.search import SearchResult
from threesd_bayes.results.storage import read, signals_and_steps

if TYPE_CHECKING:
    import pymc as pm

_UNPRINTED = re.compile(
    r"step\d+_(?!p_value$).*|.*_predictive|.*_tail|(empirical_)?prior|posterior|sample_stats"
    r"|estimates|peak_fit"
)
"""The groups of a search or of `significance` that no table or sentence uses, in this format."""


def load(path: str | PathLike[str], *, model: "pm.Model | None" = None) -> InferenceData:
    """Read a stored result into memory, and close its file.

    Parameters
    ----------
    path : path
        A NetCDF-4 file or a Zarr store, written by `save`, by the command line, or by the result's
        own ``to_netcdf`` or ``to_zarr``, under any supported version of ArviZ.
    model : pymc.Model, optional
        For a search: the null model that it started from, which is checked against the file. Only
        ``.model``, ``.resume`` and `orbits` use it. A model that came straight from `star_model` or
        `null_model` with plain arguments is built again without it.

    Returns
    -------
    InferenceData, Search or Comparison
        The first is of the type that ``pm.sample`` returns here. The summaries and plots of each
        need no model.

    Raises
    ------
    ValueError
        If the file is damaged, is no result, or comes from a release with a newer format.
    """
    idata = read(path)
    kind = idata.attrs.get("kind")
    if model is not None and kind != "search":
        raise ValueError(f"{path} is not a search, and only a search takes model=. Leave it out.")
    try:
        if kind == "search":
            from threesd_bayes.studies.search.result import from_stored  # which imports PyMC

            return from_stored(idata, model)
        return Comparison._from_stored(idata) if kind == "comparison" else idata
    except KeyError as error:
        raise ValueError(
            f"{path} holds only part of a {kind}: it lacks {error}. Load the whole file that "
            "`save` wrote."
        ) from error


@dataclass(frozen=True, eq=False, repr=False)
class _SearchToPrint(SearchResult):
    """A stored search, without the data, the planets and the model that only go with PyMC."""

    data: Any
    _stored: dict[str, xr.Dataset] = field(kw_only=True)

    def _groups(self) -> dict[str, xr.Dataset]:
        return self._stored


def load_to_print(path: str | PathLike[str]) -> Any:
    """As much of a stored result as its table and its words need, with the fewest imports."""
    with without_arviz():
        groups = groups_of(idata := read(path, _UNPRINTED.fullmatch))
        kind = idata.attrs.get("kind") if idata.attrs["format_version"] == FORMAT_VERSION else None
        if kind == "search":
            with suppress(KeyError):  # of a file that lacks a part, which `load` then names
                attrs = {**groups["signals"].attrs, **idata.attrs}
                rows = signals_and_steps(groups)
                return _SearchToPrint(*rows, None, attrs, _fits={}, _stored=groups)
        return idata if kind == "significance" else load(path)
