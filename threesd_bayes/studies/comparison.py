"""`compare`: the p-value under model mismatch (Sulis et al. 2022, Section 6.2)."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import pandas as pd
import pymc as pm

from threesd_bayes.bridge.checks import velocity_variable
from threesd_bayes.compat import InferenceData
from threesd_bayes.data import RVData
from threesd_bayes.data.rvdata import require_data
from threesd_bayes.inference.request import checked_modes
from threesd_bayes.inference.seeds import Seeds
from threesd_bayes.inference.significance import significance
from threesd_bayes.results.summary import summary


@dataclass(frozen=True, eq=False)
class Comparison:
    """The p-value for each pair of a model that is simulated and one that detects.

    Attributes
    ----------
    table : pandas.DataFrame
        p-values, with a row per generator and a column per detector; of several modes, the highest.
    worst_case : pandas.DataFrame
        For each detector, the row of `details` with the highest p-value. Each detector has a
        highest peak of its own, so quote a p-value with its period.
    details : pandas.DataFrame
        The `summary` of every pair, indexed by generator, detector and mode.
    results : dict
        The InferenceData of each (generator, detector).
    """

    details: pd.DataFrame
    results: dict[tuple[str, str], InferenceData] = field(repr=False)

    @property
    def table(self) -> pd.DataFrame:
        highest = self.details["p_value"].groupby(["generator", "detector"], sort=False).max()
        names = list(dict.fromkeys(detector for _, detector in self.results))
        return highest.unstack().reindex(index=names, columns=names)

    @property
    def worst_case(self) -> pd.DataFrame:
        rows = self.details["p_value"].groupby("detector", sort=False).idxmax()
        return self.details.loc[rows].reset_index().set_index("detector")

    def _shown(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return self.table, self.worst_case[["generator", "period", "p_value", "mcse", "method"]]

    def __repr__(self) -> str:
        return "p-values:\n{}\n\nWorst case:\n{}".format(*(x.to_string() for x in self._shown()))

    def _repr_html_(self) -> str:
        return "<b>p-values</b>{}<b>Worst case</b>{}".format(*(x.to_html() for x in self._shown()))


def _one_pair(
    data: RVData, models: Mapping[str, pm.Model], simulated: str, detecting: str, options: dict
) -> InferenceData:
    generator = None if simulated == detecting else models[simulated]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = significance(data, models[detecting], generator=generator, **options)
    if any(str(each.message).startswith("Interrupted") for each in caught):
        raise KeyboardInterrupt
    for each in caught:
        text = f"Generator {simulated!r}, detector {detecting!r}: {each.message}"
        warnings.warn(text, each.category, stacklevel=3)
    return result


def compare(data: RVData, models: Mapping[str, pm.Model], **options: Any) -> Comparison:
    """Simulate from each model and detect with each, to see what a wrong null would cost.

    Parameters
    ----------
    data : RVData
        The N velocities.
    models : mapping of str to pymc.Model
        Two or more null models of these data.
    **options
        Passed to `significance`. The defaults differ in ``modes="empirical"``, and in raw
        Lomb-Scargle power: a mismatch inflates the residuals, which standardizing would hide.

    Returns
    -------
    Comparison
        With the generator-by-detector ``table`` and its ``worst_case``.
    """
    require_data(data)
    if not isinstance(models, Mapping) or len(models) < 2:
        raise ValueError("models must name two or more null models: {'white': a, 'rotation': b}.")
    for model in models.values():
        velocity_variable(data, model)
    if barred := {"generator", "idata", "checkpoint"} & set(options):
        raise ValueError(
            f"{barred.pop()}= belongs to one pair of models. Call significance for that pair."
        )
    defaults = {"modes": "empirical", "periodogram": "lomb-scargle", "standardize": None}
    options = defaults | options | {"random_seed": Seeds.of(options.get("random_seed")).root}
    if not options.get("refit_noise", True):
        raise ValueError("compare must refit the noise of each detector. Remove refit_noise.")
    checked_modes(options["modes"])

    results = {}
    try:
        for pair in product(models, repeat=2):
            results[pair[0], pair[1]] = _one_pair(data, models, pair[0], pair[1], options)
    except KeyboardInterrupt:
        if not results:
            raise
        warnings.warn(
            f"Interrupted: only {len(results)} of {len(models) ** 2} pairs were finished, so the "
            "worst case may be worse than shown.",
            stacklevel=2,
        )
    tables = {pair: summary(result) for pair, result in results.items()}
    return Comparison(pd.concat(tables, names=["generator", "detector"]), results)
