"""Multilevel splitting around Algorithm 1, for any statistic, likelihood and mode.

`States` writes a replicate, with its draw of the parameters, as a function of standard normals.
`default_budget` says how many series may be tested. No clock enters it, so the seed fixes the
result.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np
from scipy import stats

from threesd_bayes.core import pvalue
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.core.tails import splitting
from threesd_bayes.core.tails.chains import BlockRecorder, NormalBlock, Normals, Pool, Walk, trace
from threesd_bayes.core.tails.draws import TailDraws
from threesd_bayes.core.tails.splitting import SplittingResult, Z
from threesd_bayes.model.graph.batched import Values
from threesd_bayes.model.graph.priors import lineage
from threesd_bayes.model.graph.quantiles import Quantiles
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Arrays, Loop
from threesd_bayes.montecarlo.sample import Sample
from threesd_bayes.montecarlo.sources.base import Draws
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.montecarlo.sources.simulated import Prior
from threesd_bayes.words import tails as words

# The default budget is what one core tests in about this time, by `cost`, within these numbers of
# series: enough to pass several levels, and no more than the default precision needs.
_SECONDS, _FEWEST_SERIES, _MOST_SERIES = 100, 12_000, 120_000
_PER_REPLICATE = 30  # a call that asks for few replicates wants a quick answer
_MOST_FOR_PRECISION = 50  # the largest factor by which a finer precision raises the budget

# Rough seconds of one core, for `cost`.
_DENSE_FIT, _LINEAR_FIT = 2e-10, 5e-7  # per parameter, and per N^3 or per N
_PER_FREQUENCY, _PER_FREQUENCY_AND_POINT = 2e-8, 2e-10
_PER_SAMPLER_CALL = 4e-5

_POOL = 200, 4000  # the fewest and the most fresh draws for one run
_PRIOR_DRAWS = 2000  # beside the particles, to place them within the prior
_SERIES_PER_DRAW = 40  # of the budget, so that the draws stay a small part of the work
_FEW_DRAWS = 10  # a tail that rests on fewer effective draws gets a warning
_CHECKED_PARAMETERS = 12  # the most whose effective sample size is measured
_BRIEF = 0.06  # seconds for a move of all chains: threads that shared less would wait on Python
_CONTRADICTION = 1e-3  # a count that is this unlikely under splitting's p-value overrules it


@lru_cache(maxsize=4)
def _with_quantiles(generating: GeneratingModel) -> GeneratingModel:
    """A copy of the generating model, with quantile functions in place of PyMC's samplers."""
    if (forward := generating.simulator.forward) is None:
        return generating
    twin, outputs = (
        GeneratingModel(generating.detector),
        dict(zip(forward.names, forward.graph, strict=True)),
    )
    twin.simulator = copy(generating.simulator)
    quantiles = Quantiles(outputs, forward.holders, generating.detector.null.sample)
    twin.simulator.forward = quantiles  # type: ignore[assignment]
    return twin


@lru_cache(maxsize=4)
def _priors(generating: GeneratingModel) -> Quantiles:
    """The parameters that a replicate needs, and those of their priors."""
    model = generating.detector.null.model
    needed = [model[name] for name in sorted(generating.needs)]
    return Quantiles({v.name: v for v in (*needed, *lineage(needed, model.free_RVs))}, {}, {})


def sampler_calls(experiment: Experiment) -> int:
    """How often one replicate calls a sampler that has no quantile function."""
    forward = (
        None if experiment.shuffles else _with_quantiles(experiment.generating).simulator.forward
    )
    each = forward.calls if isinstance(forward, Quantiles) else 0
    return each * (1 + experiment.detector.training_count)


class Pooled:
    """Parameters chosen among given draws, such that a small move reaches a similar draw."""

    def __init__(self, generating: GeneratingModel, draws: Draws) -> None:
        self.values = {name: draws.values[name] for name in sorted(generating.needs)}
        linear = {variable.name for variable in generating.detector.null.linear}
        shaping = [x.reshape(len(x), -1) for name, x in self.values.items() if name not in linear]
        points = np.hstack([np.empty((len(draws), 0)), *shaping])
        self.points = points[:, np.ptp(points, axis=0) > 0]
        """(B, K): the parameters on which the statistic is most likely to depend."""
        self._pool = Pool(self.points)

    def index(self, count: int, normals: Normals) -> Array:
        """Which draw each of ``count`` states takes."""
        return self._pool(normals.standard_normal((count, self._pool.size)))


@dataclass(frozen=True, eq=False)
class States:
    """The work of splitting. It can be sent to another process."""

    experiment: Experiment
    pooled: Pooled | None
    """The draws to choose among. If None, the parameters come straight from their priors."""

    @property
    def _generating(self) -> GeneratingModel:
        generating = self.experiment.generating
        return generating if self.experiment.shuffles else _with_quantiles(generating)

    def replicates(self, count: int, normals: Normals) -> tuple[Replicates, Values]:
        """The data sets of ``count`` states, and their parameters."""
        values: Values = {}
        if self.pooled is not None:
            index = self.pooled.index(count, normals)
            values = {name: x[index] for name, x in self.pooled.values.items()}
        elif self.experiment.generating.needs:
            values = _priors(self.experiment.generating)({}, count, normals)
        return self._generating.simulate(values, count, cast(np.random.Generator, normals)), values

    def blocks(self) -> tuple[NormalBlock, ...]:
        """The parts of a state: parameters, noise, and any training or other series."""
        self.replicates(1, survey := BlockRecorder())
        return tuple(survey.blocks)

    def score(self, states: Array) -> Array:
        """The statistics (R,) of states (R, D); NaN where a draw is too extreme to give one."""
        found = self.experiment.test(*self.replicates(len(states), Normals(states))).statistic
        return np.where(np.isfinite(found), found, np.nan)

    def __call__(self, walks: list[Walk], seeds: Seeds) -> dict[str, Array]:
        return trace(walks, self.score)


def cost(experiment: Experiment) -> float:
    """The order of the seconds that one core takes for one series."""
    detector = experiment.detector
    points, parameters = len(detector.data), len(detector.parameterization.noise_index)
    each = _DENSE_FIT * points**3 if detector.optimizer.is_dense else _LINEAR_FIT * points
    fit = each * (1 + parameters) * (1 + detector.training_count / 4)
    series = 1 + detector.periodogram.divisor.count
    spectrum = (
        len(detector.periodogram.searched)
        * series
        * (_PER_FREQUENCY + _PER_FREQUENCY_AND_POINT * points)
    )
    return detector.statistic.cost * fit + spectrum + _PER_SAMPLER_CALL * sampler_calls(experiment)


def default_budget(sample: Sample, replicates: int | None, factor: float) -> int:
    """How many series one mode may test. ``factor`` is the extra work for a finer precision."""
    series = np.clip(_SECONDS / cost(sample.experiment), _FEWEST_SERIES, _MOST_SERIES)
    if replicates is not None:  # the call asked for this many, and wants an answer as quick
        series = min(series, _PER_REPLICATE * replicates)
    return int(series * np.clip(factor, 1, _MOST_FOR_PRECISION))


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
    """Set by the last run that chose its parameters among given draws."""
    particles: list[tuple[Values, Array]] = field(default_factory=list)
    """For each run that reached the data, its survivors' parameters and their families."""

    def __call__(self, number: int, plan: splitting.Plan) -> SplittingResult:
        loop, experiment = self.loop.below(number), self.sample.experiment
        draws = self._draws(loop)
        states = States(experiment, None if draws is None else Pooled(experiment.generating, draws))

        def run(level: int, walks: list[Walk]) -> list[Arrays]:
            brief = plan.chains * cost(experiment) < _BRIEF
            tasks = [walks] if brief else [[walk] for walk in walks]
            sizes = [sum(len(walk.start) * walk.length for walk in task) for task in tasks]
            return loop.map(f"level {level}", states, tasks, sizes=sizes, advance=self.advance)

        target = self.sample.level - 1e-12 * abs(self.sample.level)  # ties count, as in a count
        found = splitting.run_levels(run, states.blocks(), target, plan, loop.seeds.rng("levels"))
        if (survivors := found.survivors) is None or not experiment.generating.needs:
            return found
        count, normals = len(survivors.states), Normals(survivors.states)
        if draws is None or states.pooled is None:
            values = _priors(experiment.generating)({}, count, normals)
        else:
            values = draws.pooled(states.pooled.index(count, normals)).values
            apart = survivors.states[np.unique(survivors.chain, return_index=True)[1]]
            self.carriers = self._carriers(apart, states.pooled, draws)
        if found.ending == "reached":
            self.particles.append((values, survivors.family))
        return found

    def tail_draws(self) -> TailDraws | None:
        """The particles of all runs, beside a sample of the mode."""
        if not self.particles:
            return None
        source, loop = self.sample.source, self.loop.below("overall")
        draws = self._draws(loop) or source.fresh(range(_PRIOR_DRAWS), loop.seeds)
        each, families = zip(*self.particles, strict=True)
        values = {name: np.concatenate([own[name] for own in each]) for name in each[0]}
        starts = np.cumsum([0, *map(len, families[:-1])])
        family = np.concatenate([own + start for own, start in zip(families, starts, strict=True)])
        return TailDraws.of_particles(
            draws.values, values, family, min(len(draws), source.independent)
        )

    def _draws(self, loop: Loop) -> Draws | None:
        """The draws to choose among: a whole posterior or fresh ones, or None in prior mode."""
        source = self.sample.source
        if (isinstance(source, Prior) and not source.is_cut) or not source.generating.needs:
            return None
        fresh = np.clip(self.budget // _SERIES_PER_DRAW, *_POOL)
        count = source.available if np.isfinite(source.available) else fresh
        return source.draws(int(count), loop.seeds.below("draws"))

    def _carriers(self, states: Array, pooled: Pooled, draws: Draws) -> _Carriers | None:
        """Estimate how many draws carry the tail, from how often two chains end at the same."""
        if not pooled.points.size or len(states) < 2:
            return None
        taken = np.bincount(pooled.index(len(states), Normals(states)))
        same = max(int(taken @ (taken - 1)) / (len(states) * (len(states) - 1)), 1 / len(draws))
        independent = min(
            self.sample.source.effective(x, draws) for x in pooled.points.T[:_CHECKED_PARAMETERS]
        )
        variance = max(same * len(draws) - 1, 0) / min(independent, len(draws))
        return _Carriers(1 / same, len(draws), float(np.sqrt(variance)))


def _as_p_value(found: SplittingResult, draws: int) -> PValue:
    logs, is_bound = np.full(draws, found.log_p), found.ending != "reached"
    p = pvalue.from_logarithms(logs, found.error, "splitting", found.evaluations)
    p = replace(p, ladder=found.ladder / [1, np.log(10)])
    return replace(p, is_bound=True, lower=0.0, upper=p.value) if is_bound else p


def _contradicts(sample: Sample, found: SplittingResult) -> bool:
    """Whether more draws reached the statistic, in the count, than this p-value allows."""
    hits = pvalue.at_least(sample.statistic, sample.level).any(axis=1)
    expected = sample.statistic.size * np.exp(found.log_p + Z * found.error)
    return bool(stats.poisson.sf(hits.sum() - 1, expected) < _CONTRADICTION)


def p_value(sample: Sample, budget: int, floor: float, error: float, loop: Loop) -> PValue | None:
    """A value with a relative ``error``, or else a bound; None if the count contradicts it."""
    with loop.progress("splitting", budget) as advance:
        runs = _Runs(sample, budget, loop, advance)
        found = splitting.estimate_tail(runs, budget, float(np.log(floor)), error)
        advance(budget - found.evaluations)
    if (carriers := runs.carriers) is not None:
        found = found.widened(carriers.error)
    p, count = _as_p_value(found, len(sample.draws)), sample.count
    if _contradicts(sample, found):
        loop.add_warning(words.MissedRoute(p.log10, count.exceedances, count.samples))
        return None
    if p.is_bound:
        p = replace(p, caveats=(words.Stopped(found.ending),))
    else:
        p = replace(p, tail_draws=runs.tail_draws())
    if found.ending not in ("reached", "floor", "budget"):
        loop.add_warning(words.Stalled(found.ending))
    if carriers is not None and carriers.effective < _FEW_DRAWS:
        loop.add_warning(words.FewDraws(round(carriers.effective), carriers.given))
        p = replace(p, caveats=(*p.caveats, words.RestsOnFewDraws()))
    return p
