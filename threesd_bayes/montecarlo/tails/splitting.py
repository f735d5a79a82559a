"""Multilevel splitting around Algorithm 1, for any statistic, likelihood and mode."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from threesd_bayes.core import pvalue, splitting
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.core.splitting import Descent, Z
from threesd_bayes.core.splitting_moves import Walk
from threesd_bayes.core.splitting_normals import Normals
from threesd_bayes.montecarlo.loop import Arrays, Loop
from threesd_bayes.montecarlo.sample import Sample
from threesd_bayes.montecarlo.tails.budget import cost
from threesd_bayes.montecarlo.tails.states import Pooled, States
from threesd_bayes.sources.draws import Draws
from threesd_bayes.sources.prior import Prior
from threesd_bayes.words import tails as words

_POOL = 200, 4000  # the fewest and the most fresh draws for one run
_FEW_DRAWS = 10
_BRIEF = 0.06  # seconds for a move of all chains: threads that shared less would wait on Python


class _Carriers(NamedTuple):
    """How many of the given draws carry the tail, and the relative error that this causes."""

    effective: float
    given: int
    error: float


@dataclass(eq=False)
class _Runs:
    """The runs of one mode."""

    sample: Sample
    budget: int
    loop: Loop
    advance: Callable[[int], None]
    carriers: _Carriers | None = None
    """Of the last run among given draws."""

    def __call__(self, number: int, plan: splitting.Plan) -> Descent:
        loop, experiment = self.loop.below(number), self.sample.experiment
        draws = self._draws(loop)
        states = States(experiment, None if draws is None else Pooled(experiment.origin, draws))

        def run(level: int, walks: list[Walk]) -> list[Arrays]:
            brief = plan.chains * cost(experiment) < _BRIEF
            tasks = [walks] if brief else [[walk] for walk in walks]
            sizes = [sum(len(walk.start) * walk.length for walk in task) for task in tasks]
            return loop.map(f"level {level}", states, tasks, sizes=sizes, advance=self.advance)

        target = self.sample.level - 1e-12 * abs(self.sample.level)  # ties count, as in a count
        found = splitting.descend(run, states.blocks(), target, plan, loop.seeds.rng("levels"))
        if draws is not None and states.pooled is not None and found.survivors is not None:
            self.carriers = self._carriers(found.survivors, states.pooled, draws)
        return found

    def _draws(self, loop: Loop) -> Draws | None:
        """All of a posterior's, or fresh ones; None if the priors give the parameters."""
        source = self.sample.source
        if isinstance(source, Prior) or not source.origin.needs:
            return None
        fresh = np.clip(self.budget // 40, *_POOL)
        count = source.available if np.isfinite(source.available) else fresh
        return source.draws(int(count), loop.seeds.below("draws"))

    def _carriers(self, states: Array, pooled: Pooled, draws: Draws) -> _Carriers | None:
        """From how often two chains end at the same draw."""
        if not pooled.points.size or len(states) < 2:
            return None
        taken = np.bincount(pooled.index(len(states), Normals(states)))
        same = max(int(taken @ (taken - 1)) / (len(states) * (len(states) - 1)), 1 / len(draws))
        independent = min(self.sample.source.effective(x, draws) for x in pooled.points.T[:12])
        variance = max(same * len(draws) - 1, 0) / min(independent, len(draws))
        return _Carriers(1 / same, len(draws), float(np.sqrt(variance)))


def _as_p_value(found: Descent, draws: int) -> PValue:
    logs, is_bound = np.full(draws, found.log_p), found.ending != "reached"
    p = pvalue.from_logarithms(logs, found.error, "splitting", found.evaluations)
    p = replace(p, ladder=found.ladder / [1, np.log(10)])
    return replace(p, is_bound=True, lower=0.0, upper=p.value) if is_bound else p


def _contradicts(sample: Sample, found: Descent) -> bool:
    """Whether more draws reached the statistic, in the count, than this p-value allows."""
    hits = pvalue.at_least(sample.statistic, sample.level).any(axis=1)
    expected = sample.statistic.size * np.exp(found.log_p + Z * found.error)
    return bool(stats.poisson.sf(hits.sum() - 1, expected) < 1e-3)


def p_value(sample: Sample, budget: int, floor: float, error: float, loop: Loop) -> PValue:
    """A value with a relative ``error``, or else a bound; the count, if that says more."""
    with loop.progress("splitting", budget) as advance:
        runs = _Runs(sample, budget, loop, advance)
        found = splitting.estimate(runs, budget, float(np.log(floor)), error)
        advance(budget - found.evaluations)
    if (carriers := runs.carriers) is not None:
        found = found.widened(carriers.error)
    p, count = _as_p_value(found, len(sample.draws)), sample.count
    if _contradicts(sample, found):
        loop.tell(words.MissedRoute(p.log10, count.exceedances, count.samples))
        return count
    if found.ending not in ("reached", "floor", "budget"):
        loop.tell(words.Stalled(found.ending))
    if p.is_bound and (count.exceedances or count.value <= p.value):
        return count
    if p.is_bound:
        p = replace(p, caveats=(words.Stopped(found.ending),))
    if carriers is not None and carriers.effective < _FEW_DRAWS:
        loop.tell(words.FewDraws(round(carriers.effective), carriers.given))
        p = replace(p, caveats=(*p.caveats, words.RestsOnFewDraws()))
    return p
