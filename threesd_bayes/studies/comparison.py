"""`compare`: the p-value under model mismatch (Sulis et al. 2022, Section 6.2)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import pandas as pd
import pymc as pm

from threesd_bayes.bridge.likelihood.velocities import find_velocities
from threesd_bayes.compat import InferenceData
from threesd_bayes.data.rvdata import RVData, require_data
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.results.summary import summary
from threesd_bayes.studies.options import SignificanceOptions
from threesd_bayes.studies.significance import Analysis
from threesd_bayes.words.runs import InPair, Interrupted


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
    partial : bool
        Whether Ctrl-C cut it short, so that the worst case may be worse than shown.
    """

    details: pd.DataFrame
    results: dict[tuple[str, str], InferenceData] = field(repr=False)
    partial: bool = False

    @property
    def table(self) -> pd.DataFrame:
        highest = self.details["p_value"].groupby(["generator", "detector"], sort=False).max()
        names = list(dict.fromkeys(name for pair in self.results for name in pair))
        return highest.unstack().reindex(index=names, columns=names)

    @property
    def worst_case(self) -> pd.DataFrame:
        rows = self.details["p_value"].groupby("detector", sort=False).idxmax()
        return self.details.loc[rows].reset_index().set_index("detector")

    @property
    def _title(self) -> str:
        return "p-values (partial)" if self.partial else "p-values"

    def _shown(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return self.table, self.worst_case[["generator", "period", "quote", "method"]]

    def __repr__(self) -> str:
        tables = (x.to_string() for x in self._shown())
        return "{}:\n{}\n\nWorst case:\n{}".format(self._title, *tables)

    def _repr_html_(self) -> str:
        tables = (x.to_html() for x in self._shown())
        return "<b>{}</b>{}<b>Worst case</b>{}".format(self._title, *tables)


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
        The Bayes factor and the likelihood ratio keep their own periodogram.

    Returns
    -------
    Comparison
        With the generator-by-detector ``table`` and its ``worst_case``. After Ctrl-C, it holds
        what was finished, and the same call with the same ``checkpoint`` goes on from there.
    """
    require_data(data)
    if not isinstance(models, Mapping) or len(models) < 2:
        raise ValueError("models must name two or more null models: {'white': a, 'rotation': b}.")
    for model in models.values():
        find_velocities(data, model)
    if barred := {"generator", "idata"} & set(options):
        raise ValueError(
            f"{barred.pop()}= belongs to one pair of models. Call significance for that pair."
        )
    shared = SignificanceOptions.of({"modes": "empirical"} | options)
    if not shared.refit_noise:
        raise ValueError("compare must refit the noise of each detector. Remove refit_noise.")

    results: dict[tuple[str, str], InferenceData] = {}
    with Loop.open(shared) as loop, loop.catch_interrupt(results):
        for simulated, detecting in product(models, repeat=2):
            generator = None if simulated == detecting else models[simulated]
            own = loop.apart(repr((simulated, detecting)))
            analysis = Analysis.of(
                data, models[detecting], replace(shared, generator=generator), own, raw_power=True
            )
            results[simulated, detecting] = analysis.run(own).idata
            loop.add_warning(*(InPair(simulated, detecting, notice) for notice in own.notices))
            if loop.interrupted:
                break
    if loop.interrupted:
        loop.add_warning(Interrupted(len(results), len(models) ** 2, "pairs"))
    loop.warn()
    tables = {pair: summary(result) for pair, result in results.items()}
    return Comparison(pd.concat(tables, names=["generator", "detector"]), results, loop.interrupted)
