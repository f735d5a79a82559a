"""An extreme value distribution fitted to each draw (Sulis et al. 2022, Section 5.4)."""

from dataclasses import replace

import numpy as np

from threesd_bayes.core import pvalue
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.core.tails.gev import GEV, tail_check
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.montecarlo.sample import Sample
from threesd_bayes.words import tails as words


def p_value(sample: Sample, loop: Loop) -> PValue:
    """The mean of the fitted tails; the count, if none of them reaches the statistic."""
    statistics, level = sample.statistic, sample.level
    fitted, pooled = GEV.fit(statistics), GEV.fit(statistics.reshape(1, -1))
    ratio, score = tail_check(fitted, statistics)
    if abs(score) > 3:
        loop.add_warning(words.PoorFit(ratio))
    logs = fitted.log_tail(level)
    if np.isnan(logs).any() or not np.isfinite(logs).any():
        found = replace(sample.count, caveats=(words.OutOfReach(),))
    else:
        relative = np.exp(logs - logs.max())
        error = pvalue.mean_error(relative, sample.effective(relative)) / relative.mean()
        found = pvalue.from_logarithms(logs, error, "gev", statistics.size)
        found = replace(found, caveats=(words.Extrapolated(),) if level > statistics.max() else ())
    details = {"gev_pooled_p_value": float(np.exp(pooled.log_tail(level)[0])), "gev_check": ratio}
    per_draw = {f"gev_{name}": getattr(fitted, name) for name in ("location", "scale", "shape")}
    return replace(found, details=details, draw_details=per_draw)
