"""The fields of a stored result, of any format version."""

import json
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.results import layout, merging
from threesd_bayes.results.display import Table
from threesd_bayes.results.layout import COLUMNS, MODES
from threesd_bayes.results.search import Composite
from threesd_bayes.words import pvalues as words
from threesd_bayes.words.remarks import Stored


def own_groups(idata: InferenceData) -> dict[str, xr.Dataset]:
    """A result's groups under the documented names, whichever of those the user's own have taken.

    The data and the replicates lie along ``observation``, in order of time.
    """
    return merging.unmerged(groups_of(idata))


def p_value_group(idata: InferenceData) -> xr.Dataset:
    """The group that holds the p-values and the settings."""
    groups = merging.own_by_name(groups_of(idata))
    if attributes(idata).get("kind") == "orbits":
        raise ValueError(
            "A result of `orbits` is a posterior, and has no p-values. Take those from the search "
            "that it came from."
        )
    if "p_value" not in groups or not set(COLUMNS) <= set(groups["p_value"].data_vars):
        raise ValueError(
            f"This is not a result of `significance`: its groups are {list(groups)}. To use a "
            "posterior from pm.sample, pass it as significance(..., idata=)."
        )
    return layout.upgraded(groups["p_value"])


def attributes(idata: InferenceData) -> dict:
    """A result's attributes: the root's, or a group's copy if a program has dropped those."""
    if isinstance(idata, Composite):
        return dict(idata.attrs)
    groups = merging.own_by_name(groups_of(idata))
    holders = ("p_value", "detection_limits", "planets")
    repeated = (groups[name].attrs for name in holders if name in groups)
    return layout.upgraded_attributes({**next(repeated, {}), **idata.attrs})


def warnings_of(idata: InferenceData) -> list[str]:
    """The warnings that the call gave."""
    return json.loads(attributes(idata).get("warnings", "[]"))


def is_partial(idata: InferenceData) -> bool:
    """Whether Ctrl-C cut the call short."""
    return bool(attributes(idata)["partial"])


def p_values(idata: InferenceData) -> dict[str, PValue]:
    """The p-value of each mode in a result of `significance`."""
    table, groups, found = p_value_group(idata), merging.own_by_name(groups_of(idata)), {}
    for mode in table["mode"].values.tolist():
        row = {str(name): x.item() for name, x in table.sel(mode=mode).items()}
        replicates = groups.get(MODES[mode].predictive)
        found[mode] = PValue(
            value=row["p_value"],
            mcse=row["mcse"],
            lower=row["lower"],
            upper=row["upper"],
            log10=row["log10_p_value"],
            per_draw=np.empty(0) if replicates is None else replicates["p_value"].values.ravel(),
            method=row["tail"],
            samples=row["tail_series"],
            exceedances=row["tail_exceedances"],
            is_bound=bool(row["is_bound"]),
            caveats=(Stored(row["caveats"]),) if row["caveats"] else (),
        ).as_quoted()
    return found


def searched_periods(groups: Mapping[str, xr.Dataset]) -> list[float]:
    """Those of a result of `significance`, in days and ascending."""
    grid = groups["periodogram"]
    return np.unique(1 / grid["frequency"].values[grid["searched"].values == 1]).tolist()


def flat(idata: InferenceData, group: str, *dims: str) -> pd.DataFrame:
    """The variables of a group that run over these dimensions and no other."""
    dataset = groups_of(idata)[group]
    return dataset[[n for n, x in dataset.items() if x.dims == dims]].to_dataframe().reset_index()


def used_draws(groups: Mapping[str, xr.Dataset], mode: str) -> xr.Dataset:
    """The parameters from which a mode's replicates were simulated, labelled as those are."""
    parameters, replicates = (groups[str(name)] for name in MODES[mode])
    if "posterior_draw" not in replicates:
        return parameters
    chain, draw = (replicates[f"posterior_{dim}"].variable for dim in ("chain", "draw"))
    used = parameters.rename(chain="from_chain", draw="from_draw")
    used = used.sel(from_chain=xr.DataArray(chain), from_draw=xr.DataArray(draw))
    labels = {dim: replicates[dim] for dim in ("chain", "draw")}
    return used.drop_vars(["from_chain", "from_draw"]).assign_coords(labels)


_OF_A_PLANET = ("log_bayes_factor", "period_probability")


def p_value_table(idata: InferenceData) -> pd.DataFrame:
    """A row for each mode. `summary` documents the columns."""
    group = p_value_group(idata)
    names = (*COLUMNS, "log10_p_value", "note", "period_error")
    columns = {name: group[name].values for name in names}
    quotes = [words.figure(p) for p in p_values(idata).values()]
    planet = {name: group[name].values if name in group else np.nan for name in _OF_A_PLANET}
    modes = pd.Index(group["mode"].values.tolist(), name="mode")
    bounds = {"upper_bound": group["is_bound"].values.astype(bool)}
    return Table.of(pd.DataFrame(columns | {"quote": quotes} | planet | bounds, index=modes))
