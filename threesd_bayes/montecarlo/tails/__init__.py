"""From simulated statistics to a p-value, also where few or none reach the observed one."""

from dataclasses import dataclass

from threesd_bayes.arguments import fraction, whole_number
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.core.tails.gev import FEWEST
from threesd_bayes.core.tails.splitting import LEAST_BUDGET
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.montecarlo.sample import Sample
from threesd_bayes.montecarlo.sample_size import SampleSize
from threesd_bayes.montecarlo.tails import gev, importance, splitting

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

    def require_possible(self, experiment: Experiment, sample_size: SampleSize) -> None:
        """Refuse, before any work, a method that this run cannot use."""
        if self.method == "gev" and (sample_size.replicates < FEWEST or sample_size.draws < 2):
            raise ValueError(f"tail='gev' needs 2 draws of {FEWEST} replicates, or more.")
        if self.method == "importance" and (reason := importance.obstacle(experiment)):
            raise ValueError(f"tail='importance' does not apply: {reason}. Use tail='auto'.")

    def __call__(self, sample: Sample, sample_size: SampleSize, loop: Loop) -> PValue:
        count, automatic = sample.count, self.method == "auto"
        if self.method == "gev":
            return gev.p_value(sample, loop)
        wanted = count.exceedances < _ENOUGH or not sample_size.meets(count)
        wanted &= count.exceedances < 0.1 * count.samples
        if self.method == "count" or (automatic and not wanted):
            return count
        if self.method != "splitting" and importance.is_exact(sample.experiment):
            return importance.p_value(sample, sample_size, loop)

        error = sample_size.precision or _ERROR
        floor = self.floor or (sample_size.threshold / 10 if sample_size.threshold else FLOOR)
        quick = automatic and sample_size.precision is None
        series = self.budget or splitting.default_budget(sample, quick, (_ERROR / error) ** 2)
        decided = self.floor is None and quick and sample_size.resolves(count)
        if automatic and (series < LEAST_BUDGET or decided or count.upper < floor):
            return count
        found = splitting.p_value(sample, series, floor, error, loop)
        finer = count.exceedances and count.mcse / count.value < found.mcse / found.value
        return count if automatic and finer else found
