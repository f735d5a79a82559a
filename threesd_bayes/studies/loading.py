"""`load`: a stored result, as the kind of object that was saved."""

from os import PathLike
from typing import TYPE_CHECKING

from threesd_bayes.compat import InferenceData
from threesd_bayes.results.comparison import Comparison
from threesd_bayes.results.storage import read

if TYPE_CHECKING:
    import pymc as pm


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
