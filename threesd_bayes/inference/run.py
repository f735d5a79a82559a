"""The outer loop of Algorithm 2, for one mode."""

from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import xarray as xr

from threesd_bayes.bridge.estimates import Estimates, estimates
from threesd_bayes.inference import limits
from threesd_bayes.inference.checkpoint import Checkpoint
from threesd_bayes.inference.detection import Observation, observe
from threesd_bayes.inference.draws.base import Draws
from threesd_bayes.inference.draws.empirical import empirical_draws
from threesd_bayes.inference.draws.given import given_posterior
from threesd_bayes.inference.draws.posterior import chain_doubts, posterior_draws, sample_posterior
from threesd_bayes.inference.draws.prior import prior_draws
from threesd_bayes.inference.experiment import Experiment, Outcome, Task
from threesd_bayes.inference.request import Request
from threesd_bayes.inference.seeds import Seeds
from threesd_bayes.inference.tails import Tail, tail_probability
from threesd_bayes.inference.workers import completed, progress
from threesd_bayes.results.layout import storable

_ROUNDS = 6  # of growth toward a precision


@dataclass(frozen=True, eq=False)
class ModeResult:
    """Everything that one mode gave."""

    draws: Draws
    outcome: Outcome
    tail: Tail


@dataclass(eq=False)
class Run:
    """One analysis of one data set."""

    experiment: Experiment
    request: Request
    seeds: Seeds
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    warnings: list[str] = field(default_factory=list)
    interrupted: bool = False

    def begin(self) -> None:
        """Test the data and check a given posterior, so that a fault in either shows at once."""
        self.warnings += self.observation.warnings
        if self.request.idata is not None:
            posterior_draws(self.chains, self.request.draws)

    def mode(self, mode: str) -> ModeResult:
        """Algorithm 2."""
        count, replicates, result = self.request.draws, self.request.replicates, None
        for attempt in range(_ROUNDS):
            seeds = self.seeds.below(mode, attempt)
            try:
                draws = self.draws(mode, count, seeds.below("draws"))  # rows 3, 4, 10 and 13
                draws, outcome = self._replicates(mode, draws, replicates, seeds)  # rows 5 to 16
            except KeyboardInterrupt:
                if result is None:
                    raise
                self.interrupted = True
                break
            if result is None or outcome.statistic.size > result.outcome.statistic.size:
                result = ModeResult(draws, outcome, self._tail(mode, draws, outcome, seeds))
            if self.interrupted or not (larger := self._growth(mode, result)):
                break
            count, replicates = larger
        assert result is not None
        self.warnings += result.tail.warnings
        p, precision = result.tail.p, self.request.precision
        if precision is not None and p.mcse > precision * p.value:
            self.warnings.append(
                f"Mode {mode!r} has a relative error of {p.mcse / p.value:.0%}, where "
                f"{precision:.1%} was asked for. That is out of reach of {limits.REPLICATES:,} "
                "replicates, or was interrupted. Quote the value as it is, or ask for less."
            )
        return result

    @cached_property
    def observation(self) -> Observation:
        """Algorithm 1 on the data."""
        return observe(self.experiment.detector, self.seeds)

    @cached_property
    def source_estimates(self) -> Estimates:
        """The fit to the data of the model that is simulated."""
        source = self.experiment.source
        if source is self.experiment.detector:
            return self.observation.estimates
        return estimates(source.estimator, source.fit(source.observed), source.training)

    @cached_property
    def chains(self) -> dict[str, xr.Dataset]:
        """The posterior and its sampler's statistics, before thinning."""
        request, source = self.request, self.experiment.source

        def sampled() -> dict[str, xr.Dataset]:
            options, seeds = request.sample_kwargs or {}, self.seeds.below("sampler")
            groups = sample_posterior(
                source, self.source_estimates, request.draws, options, seeds, request.progressbar
            )
            return {name: storable(group) for name, group in groups.items()}

        if request.idata is None:
            groups = self.checkpoint.groups("posterior", sampled)
        else:
            groups, doubts = given_posterior(source, request.idata)
            self.warnings += doubts
        self.warnings += chain_doubts(groups, self.experiment.simulator.needs)
        return groups

    def draws(self, mode: str, count: int, seeds: Seeds) -> Draws:
        """The parameters from which a mode simulates."""
        source = self.experiment.source
        model = source.null.model
        if mode == "shuffle" or not model.free_RVs:
            return Draws.of(model, {}, count)
        if mode == "prior":
            return prior_draws(model, count, seeds)
        if mode == "posterior":
            return posterior_draws(self.chains, count)
        simulator, spread = self.experiment.simulator, self.request.spread
        return empirical_draws(source, simulator, self.source_estimates, spread, count, seeds)

    def _replicates(
        self, mode: str, draws: Draws, replicates: int, seeds: Seeds
    ) -> tuple[Draws, Outcome]:
        """The statistics of every replicate, or after Ctrl-C those of the finished draws."""
        experiment, request = self.experiment, self.request
        statistic, frequency = np.full((2, len(draws), replicates), np.nan)
        rv = np.empty((len(draws), len(experiment.data)))

        with progress(mode, statistic.size, request.progressbar) as advance:

            def keep(task: Task, outcome: Outcome) -> None:
                rows, columns = (slice(x.start, x.stop) for x in (task.draws, task.replicates))
                if not task.replicates.start:
                    rv[rows] = outcome.rv
                frequency[rows, columns] = outcome.peak_frequency
                statistic[rows, columns] = outcome.statistic
                advance(outcome.statistic.size)

            left = []
            for task in experiment.tasks(
                len(draws) if mode == "shuffle" else draws, replicates, seeds
            ):
                if (stored := self.checkpoint.get(task.key)) is None:
                    left.append(task)
                else:
                    keep(task, Outcome(**stored))
            try:
                with closing(completed(experiment.run, left, request.executor)) as outcomes:
                    for task, outcome in outcomes:
                        keep(task, outcome)
                        self.checkpoint.put(task.key, vars(outcome))
            except KeyboardInterrupt:
                if not len(done := np.flatnonzero(~np.isnan(statistic).any(axis=1))):
                    raise
                self.interrupted = True
                return draws.pooled(done), Outcome(statistic[done], frequency[done], rv[done])
        return draws, Outcome(statistic, frequency, rv)

    def _tail(self, mode: str, draws: Draws, outcome: Outcome, seeds: Seeds) -> Tail:
        """Rows 17 to 19."""
        level, request = self.observation.detection.statistic, self.request
        method = "count" if self.interrupted else request.tail
        arguments = (self.experiment, mode, draws, outcome.statistic, level)
        tail = tail_probability(*arguments, method, seeds.below("tail"), request.precision)
        if not self.interrupted:
            return tail
        return replace(tail, p=replace(tail.p, method=f"{tail.p.method}; interrupted"))

    def _growth(self, mode: str, result: ModeResult) -> tuple[int, int] | None:
        """The draws and replicates of a fresh run that should meet the precision, if one is due.

        Starting afresh keeps the estimate free of the bias of stopping when it looks good.
        """
        p, precision, size = result.tail.p, self.request.precision, result.outcome.statistic.size
        if precision is None or p.mcse <= precision * p.value:
            return None
        factor = max(1.3 * (p.mcse / p.value / precision) ** 2, 2)
        guess = result.tail.extras.get("extrapolated_log10_p_value", 0.0)
        room = limits.REPLICATES // len(self.request.modes)
        if size * factor > room or -guess - 2 * np.log10(precision) > np.log10(room):
            return None
        most = 20_000
        if mode == "posterior" and "full_posterior" in result.draws.whole:
            most = len(Draws(result.draws.whole["full_posterior"]))
        count = max(min(4 * int(np.ceil(len(result.draws) * factor / 4)), most), len(result.draws))
        return count, int(np.ceil(size * factor / count))
