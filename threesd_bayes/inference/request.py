"""The options of Algorithm 2, checked before any long work."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from threesd_bayes.bridge.priors import require_drawable_prior
from threesd_bayes.core import extremes
from threesd_bayes.inference import limits, rare, tails
from threesd_bayes.inference.draws.empirical import Spread
from threesd_bayes.inference.experiment import Experiment
from threesd_bayes.inference.options import whole_number
from threesd_bayes.inference.workers import as_executor
from threesd_bayes.results.layout import MODES


def checked_modes(modes: Any) -> tuple[str, ...]:
    """One mode or several, as a tuple."""
    chosen = tuple(modes) if isinstance(modes, list | tuple) else (modes,)
    if not chosen or any(mode not in tuple(MODES) for mode in chosen):
        raise ValueError(f"modes must name one or more of {tuple(MODES)}; got {modes!r}.")
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"modes lists a mode twice: {modes!r}. Name each once.")
    return chosen


@dataclass(frozen=True, eq=False)
class Request:
    """What the user passed to `significance`, which documents each field."""

    modes: tuple[str, ...]
    draws: int
    replicates: int
    tail: str = "auto"
    precision: float | None = None
    spread: Spread = Spread()  # noqa: RUF009 (it is frozen)
    idata: Any = None
    sample_kwargs: Mapping[str, Any] | None = None
    log_densities: bool = False
    executor: Any = None
    progressbar: bool = False
    check_model: bool = True

    def __post_init__(self) -> None:
        whole_number("draws", self.draws)
        whole_number("replicates", self.replicates)
        as_executor(self.executor)
        if self.tail not in tails.TAILS:
            raise ValueError(f"tail must be one of {tails.TAILS}; got {self.tail!r}.")
        if self.tail == "gev" and (self.replicates < extremes.FEWEST or self.draws < 2):
            raise ValueError(f"tail='gev' needs 2 draws of {extremes.FEWEST} replicates, or more.")
        if self.precision is not None and not (
            isinstance(self.precision, Real) and 0 < float(self.precision) < 1
        ):
            raise ValueError(
                f"precision is a relative error, between 0 and 1; got {self.precision!r}."
            )
        needs = {
            "idata": ("posterior", self.idata is not None),
            "sample_kwargs": ("posterior", bool(self.sample_kwargs)),
            "log_densities": ("posterior", self.log_densities),
            "empirical_prior or empirical_width": ("empirical", self.spread != Spread()),
        }
        for name, (mode, given) in needs.items():
            if given and mode not in self.modes:
                raise ValueError(f"{name} has no effect without {mode!r} in modes. Add it there.")
        if self.idata is not None and self.sample_kwargs:
            raise ValueError("With idata= nothing is sampled. Remove sample_kwargs, or idata.")

    def require_possible(self, experiment: Experiment) -> None:
        """Refuse what this model cannot do."""
        detector, simulator = experiment.detector, experiment.simulator
        if "prior" in self.modes:
            require_drawable_prior(simulator.null.model)
        if experiment.generator is not None and not experiment.refit_noise:
            raise ValueError(
                "refit_noise=False holds the noise at each draw's parameters, but with generator= "
                "those belong to another model. Remove one of the two."
            )
        if not experiment.refit_noise and detector.null.likelihood.any_scale:
            raise ValueError(
                "refit_noise=False needs the variance of the likelihood, which is not known for "
                "this distribution. Leave refit_noise=True."
            )
        if self.tail == "importance":
            reason = "a shuffle is not Gaussian" if "shuffle" in self.modes else None
            if reason := reason or rare.obstacle(experiment):
                raise ValueError(f"tail='importance' does not apply: {reason}. Use tail='auto'.")
        work = len(detector.data) * len(detector.searched) * (1 + detector.divisors)
        total = len(self.modes) * self.draws * self.replicates
        limits.require_run_within_limits(total, work, self.executor is not None)
