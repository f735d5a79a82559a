"""From simulated statistics to a p-value, also where few or none reach the observed one."""

from dataclasses import dataclass

from threesd_bayes.arguments import fraction, whole_number
from threesd_bayes.core import extremes
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.core.splitting import LEAST_BUDGET
from threesd_bayes.montecarlo.effort import Effort
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.montecarlo.sample import Sample
from threesd_bayes.montecarlo.tails import budget, gev, rare, splitting

METHODS = ("auto", "count", "splitting", "importance", "gev")
FLOOR = 1e-30
_ENOUGH = 25  # exceedances that give a count a relative error of 20%
_ERROR = _ENOUGH**-0.5


@dataclass(frozen=True)
class Tail:
    """Rows 17 to 19 of Algorithm 2. `significance` documents the fields."""

    method: str = "auto"
    budget: int | None = None
    floor: float | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise ValueError(f"tail must be one of {METHODS}; got {self.method!r}.")
        if self.method in ("count", "gev") and (self.budget, self.floor) != (None, None):
            raise ValueError(
                f"tail_budget and tail_floor have no effect on tail={self.method!r}. Remove them, "
                "or use tail='splitting'."
            )
        if self.floor is not None:
            fraction("tail_floor", self.floor, "a p-value")
        if self.budget is not None:
            whole_number("tail_budget", self.budget)
            if self.budget < LEAST_BUDGET:
                raise ValueError(
                    f"tail_budget={self.budget} is too few series for splitting, which needs "
                    f"{LEAST_BUDGET:,} or more. Raise it, or use tail='count'."
                )

    def require_possible(self, experiment: Experiment, effort: Effort) -> None:
        """Refuse, before any work, a method that this run cannot use."""
        if self.method == "gev" and (effort.replicates < extremes.FEWEST or effort.draws < 2):
            raise ValueError(f"tail='gev' needs 2 draws of {extremes.FEWEST} replicates, or more.")
        if self.method == "importance" and (reason := rare.obstacle(experiment)):
            raise ValueError(f"tail='importance' does not apply: {reason}. Use tail='auto'.")

    def __call__(self, sample: Sample, effort: Effort, loop: Loop) -> PValue:
        count, automatic = sample.count, self.method == "auto"
        if self.method == "gev":
            return gev.p_value(sample, loop)
        wanted = count.exceedances < _ENOUGH or not effort.meets(count)
        wanted &= count.exceedances < 0.1 * count.samples
        if self.method == "count" or (automatic and not wanted):
            return count
        if self.method != "splitting" and rare.is_exact(sample.experiment):
            return rare.p_value(sample, effort, loop)

        error = effort.precision or _ERROR
        floor = self.floor or (effort.threshold / 10 if effort.threshold else FLOOR)
        quick = automatic and effort.precision is None
        series = self.budget or budget.default(sample, quick, (_ERROR / error) ** 2)
        decided = self.floor is None and quick and effort.resolves(count)
        if automatic and (series < LEAST_BUDGET or decided or count.upper < floor):
            return count
        found = splitting.p_value(sample, series, floor, error, loop)
        finer = count.exceedances and count.mcse / count.value < found.mcse / found.value
        return count if automatic and finer else found
