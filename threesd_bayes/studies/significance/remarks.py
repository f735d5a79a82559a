"""What stands beside each mode's p-value: how the modes compare, and where the null peaks."""

from collections.abc import Mapping

import numpy as np

from threesd_bayes.core.pvalue import COUNT, binomial_share
from threesd_bayes.montecarlo.algorithm import Outcome
from threesd_bayes.montecarlo.sample import Sample
from threesd_bayes.statistics.detection import Detection
from threesd_bayes.words import remarks
from threesd_bayes.words.notice import Notice
from threesd_bayes.words.pvalues import joined

_FAVOURED = 2
"""A period is favoured if, by three standard errors, the null peaks there this many times more."""


def _agreement(outcomes: Mapping[str, Outcome], mode: str) -> list[Notice]:
    own, others = outcomes[mode], {n: x for n, x in outcomes.items() if n != mode}
    if own.sample.experiment.is_pivotal and any(
        x.sample.experiment.is_pivotal for x in others.values()
    ):
        return [remarks.Pivotal()]
    if differing := tuple(name for name, other in others.items() if own.p.differs(other.p)):
        return [remarks.Differs(differing)]
    values = tuple(name for name, other in others.items() if not other.p.is_bound)
    if values and not own.p.is_bound:
        return [remarks.Agrees(values)]
    return [remarks.OnlyBounds()] if others else []


def _period_preference(found: Detection, sample: Sample) -> tuple[float, int]:
    """How many times more often than an average peak width the observed one holds the null's peak.

    The second value is the number of replicates that peak there.
    """
    width = 0.5 / sample.experiment.detector.span
    gaps = np.abs(found.frequency[found.searched] - found.peak_frequency)
    near = np.abs(sample.frequency - found.peak_frequency) <= width
    return float(near.mean() * len(gaps) / max((gaps <= width).sum(), 1)), int(near.sum())


def columns(found: Detection, outcomes: Mapping[str, Outcome], mode: str) -> dict[str, float | str]:
    """Further variables of the ``p_value`` group, for one mode."""
    (p, sample), notes = outcomes[mode], _agreement(outcomes, mode)
    if p.from_fresh_draws:
        notes.append(remarks.FreshDraws())
    counted = p.method == COUNT and not p.is_bound and sample.statistic.shape[1] > 1
    if counted and binomial_share(p.per_draw, sample.statistic.shape[1]) > 0.5:
        notes.append(remarks.BinomialInterval())
    preference, count = _period_preference(found, sample)
    if count and preference * (1 - 3 / np.sqrt(count)) > _FAVOURED:
        notes.append(remarks.FavouredPeriod(preference))
    return {"note": joined(notes), "period_preference": preference}
