"""The false discovery rate of many searches."""

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from threesd_bayes.core.arrays import Array


def q_values(p_values: Array, stars: Array) -> Array:
    """The q-values (S,) of all steps of all searches, each star's in the order of its search.

    A step exists only because the earlier ones passed, so it takes the highest p-value of its star
    so far. A star then has a j-th false claim at level x with a chance of x**j at most. These
    p-values go through the procedure of Benjamini and Hochberg (1995), in which every step counts
    as a test, the rejected ones too. It stays valid where a p-value is only an upper bound.
    """
    if not len(p_values):
        return np.empty(0)
    return false_discovery_control(pd.Series(p_values).groupby(stars).cummax().to_numpy())
