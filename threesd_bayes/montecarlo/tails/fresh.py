"""A second count, in which each replicate has a draw of its own.

B draws cannot show a kind of draw that is rarer than about 3 / B, however many replicates each
gets, and one such kind may carry the whole tail. Replicates with a draw each are independent, so
their count has exact bounds.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from threesd_bayes.core import pvalue
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.core.tails.draws import TailDraws
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.montecarlo.sample import Sample, only_statistics
from threesd_bayes.montecarlo.sources.base import Draws
from threesd_bayes.words.runs import TooExtreme

_SMALL = 0.1
"""A p-value that is surely above this decides nothing, so the bounds of its B draws will do."""
_SHARE, _FEWEST = 0.25, 500
"""The size of the second count: this share of the first, which at most doubles the error, but
enough for a bound below 1% if the first is that large."""
_REPEATS = 4
"""Times b: further replicates of the draws that gave an exceedance. They show a crowding of 4,
at which the second count becomes the more precise, as a dozen more exceedances."""
_AT_ONCE = 50_000
"""Fresh draws that are held in memory together."""
_OTHERS = 5000
"""Fresh draws that gave no exceedance and are kept, to stand for all that gave none."""
_CROWDED = 2.0
"""Less crowding than this is within the noise of its own estimate."""


def _above(label: str, sample: Sample, draws: Draws, loop: Loop) -> Array:
    """Whether one replicate of each of B draws reaches the level: (B, 1)."""
    experiment = replace(sample.experiment, level=sample.level)
    tasks = experiment.tasks(draws, 1)
    sizes = [task.size for task in tasks]
    results = loop.map(label, partial(only_statistics, experiment), tasks, sizes=sizes)
    statistics = np.concatenate([result["statistic"] for result in results])
    if (lost := int(np.isinf(statistics).sum())) and not sample.notices:
        loop.add_warning(TooExtreme(lost, len(statistics), ()))
    return pvalue.at_least(statistics, sample.level)[:, None]


def checked(p: PValue, sample: Sample, loop: Loop) -> PValue:
    """A p-value from the B by b replicates of a sample, with errors that allow for rare draws."""
    (count, replicates), total, source = sample.above.shape, sample.above.size, sample.source
    size = int(min(max(_SHARE * total, _FEWEST), total, source.available))
    is_large = not p.is_bound and p.value - 2 * p.mcse > _SMALL
    if sample.experiment.draws_are_alike or size <= count or is_large:
        return p
    parts, carriers, others = [], [], []
    for start in range(0, size, _AT_ONCE):
        draws = source.fresh(range(size)[start : start + _AT_ONCE], loop.seeds.below("parameters"))
        parts.append(_above("fresh draws", sample, draws, loop.below(start)))
        carriers.append(draws.pooled(np.flatnonzero(parts[-1])))
        others += [] if start else [draws.pooled(np.flatnonzero(~parts[0])[:_OTHERS])]
    above, effective = np.concatenate(parts), min(size, source.independent)
    fresh = pvalue.counted(above, effective)
    kept = Draws.join([*carriers, *others])
    reached = np.arange(len(kept)) < fresh.exceedances
    fresh = replace(fresh, tail_draws=TailDraws.of_count(kept.values, reached, size, effective))

    crowding = 1 / pvalue.binomial_share(sample.count.per_draw, replicates)
    if fresh.exceedances and not p.is_bound:
        repeats = min(_REPEATS * replicates, size)
        again = Draws.join(carriers).pooled(np.arange(repeats) % fresh.exceedances)
        share = _above("repeats", sample, again, loop).mean()
        crowding = max(crowding, pvalue.crowding(share, min(fresh.value, 0.5), replicates))
    crowded = crowding > max(total / size, _CROWDED)
    if p.method != pvalue.COUNT and not (crowded and fresh.exceedances):
        return p.spanning(fresh.lower, fresh.upper) if fresh.exceedances else p
    return pvalue.confirmed(p, fresh, crowded)
