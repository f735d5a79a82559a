"""What stands beside each mode's p-value: how the modes compare, and how the priors matter."""

from collections.abc import Mapping

import numpy as np

from threesd_bayes.bridge.posterior.pointwise import influential_log_prior
from threesd_bayes.core.pvalue import COUNT, binomial_share, reweighted
from threesd_bayes.montecarlo.algorithm import Outcome
from threesd_bayes.montecarlo.sample import Sample
from threesd_bayes.statistics.detection import Detection
from threesd_bayes.words import remarks
from threesd_bayes.words.notice import Notice
from threesd_bayes.words.pvalues import joined

POWERS = {"p_value_weaker_prior": 0.8, "p_value_stronger_prior": 1.25}
"""Far enough to show a trend, and near enough to 1 for reweighting (Kallioinen et al. 2024)."""
_CARRIERS = 20
"""Draws that must share the tail, in effect, for the error of a reweighting to be known."""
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


def _power_scaled(outcome: Outcome) -> dict[str, float]:
    """The p-value with the priors raised to each power, and the error of the change.

    The draws are reweighted, which says nothing unless many of them carry the tail.
    """
    (p, sample), per_draw = outcome, outcome.p.per_draw
    experiment, draws = sample.experiment, sample.draws
    varies = np.ptp(per_draw) > 0 or experiment.is_pivotal
    if p.is_bound or p.from_fresh_draws or not (varies and per_draw.any()):
        return {}
    per_draw = per_draw / per_draw.max()
    if per_draw.sum() ** 2 / (per_draw**2).sum() < _CARRIERS:
        return {}
    null = experiment.generating.null
    scaled: dict[str, float] = {}
    total = influential_log_prior(null, draws.values, len(draws), experiment.mismatched)
    for name, power in POWERS.items():
        factor, error = reweighted(per_draw, (power - 1) * total, sample.effective(per_draw))
        scaled |= {name: min(p.value * factor, 1.0), f"{name}_error": p.value * error}
    return scaled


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
    scaled = _power_scaled(outcomes[mode]) if mode in ("prior", "posterior") else {}
    return {**scaled, "note": joined(notes), "period_preference": preference}
