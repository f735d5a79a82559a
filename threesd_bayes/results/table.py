"""The p-values of a result of `significance`, as a table."""

import numpy as np
import pandas as pd

from threesd_bayes.compat import InferenceData
from threesd_bayes.results import reading
from threesd_bayes.results.layout import COLUMNS
from threesd_bayes.results.reading import p_value_group
from threesd_bayes.words import pvalues as words

_OF_A_PLANET = ("log_bayes_factor", "period_probability")


def p_value_table(idata: InferenceData) -> pd.DataFrame:
    """A row for each mode. `summary` documents the columns."""
    group = p_value_group(idata)
    names = (*COLUMNS, "log10_p_value", "note", "period_error")
    columns = {name: group[name].values for name in names}
    quotes = [words.figure(p) for p in reading.p_values(idata).values()]
    planet = {name: group[name].values if name in group else np.nan for name in _OF_A_PLANET}
    modes = pd.Index(group["mode"].values.tolist(), name="mode")
    return pd.DataFrame(columns | {"quote": quotes} | planet, index=modes)
