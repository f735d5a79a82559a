"""`summary`: a result of any kind as a table."""

import pandas as pd

from threesd_bayes.compat import InferenceData
from threesd_bayes.results import calibration, limits, orbits
from threesd_bayes.results.comparison import Comparison
from threesd_bayes.results.reading import attributes, p_value_table
from threesd_bayes.results.search import SearchResult
from threesd_bayes.results.survey import SurveyResult

_OF_KIND = {
    "orbits": orbits.table,
    "detection_limits": limits.table,
    "calibration": calibration.table,
}


def summary(idata: InferenceData) -> pd.DataFrame:
    """Tabulate the p-values of a result, or the planets of a result of `orbits`.

    Parameters
    ----------
    idata : InferenceData, Search, Comparison or Survey
        From `significance`, `search`, `orbits`, `compare`, `calibrate`, `detection_limits`,
        `survey` or `load`.

    Returns
    -------
    pandas.DataFrame
        For a search or a survey, a copy of its ``signals``, and for a comparison its ``details``.
        A calibration has a row for each mode and level, and limits one for each period. A p-value
        that is only a bound is a plain number, but prints as in ``< 0.01``.

        For orbits, one row per planet. Each element has its median, the ends ``_lower`` and
        ``_upper`` of its 68% interval, and half that width as ``_error``, which is NaN if it was
        fixed. The period is the most probable alias, which holds ``period_probability`` of the
        posterior; ``alias`` is the next. K, e, omega and the mass also allow for the aliases within
        5% of it. A planet that was not detected has the 95% upper limits ``amplitude_limit`` and
        ``mass_limit``. ``error_ratio`` is near 1 if the error of K holds, as `orbits` explains.

        Otherwise one row per mode, with these columns.

        ``statistic``, ``period``
            The observed statistic, and the period in days of the peak that was tested.
        ``p_value``, ``mcse``
            The mean over the draws, and its Monte Carlo error.
        ``lower``, ``upper``
            The 90% interval over the draws' own p-values, widened where needed to hold the true
            p-value with 90% confidence. It holds the noise of counting as well as the parameters'
            uncertainty.
        ``method``
            How the value was found. It says when that is a 95% upper bound, or extrapolated.
        ``log10_p_value``
            Finite even where ``p_value`` has reached the smallest float.
        ``note``
            Whether the modes agree, and what else to know before quoting the row.
        ``period_error``
            The standard error of the period in days, if the peak is a signal.
        ``quote``
            The one figure to cite: the p-value with its error, or a bound with its confidence.
        ``log_bayes_factor``, ``period_probability``
            The natural logarithm of the Bayes factor of one planet against none, and the share of
            it that lies at ``period``. NaN with any other test.
        ``upper_bound``
            Whether ``p_value`` is only a 95% upper bound.
    """
    if isinstance(idata, SearchResult | SurveyResult):
        return idata.signals.copy()
    if isinstance(idata, Comparison):
        return idata.details
    return _OF_KIND.get(attributes(idata).get("kind", ""), p_value_table)(idata)
