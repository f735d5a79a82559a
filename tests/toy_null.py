"""A null model whose p-value is known, for checks of Algorithm 2's errors over many seeds.

A draw is its own p-value q, and each of its replicates reaches the data with that chance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from threesd_bayes.montecarlo.algorithm import p_values
from threesd_bayes.montecarlo.experiment import Task
from threesd_bayes.montecarlo.loop import Loop, RunOptions
from threesd_bayes.montecarlo.sample_size import SampleSize
from threesd_bayes.montecarlo.sources.base import Draws, Source
from threesd_bayes.montecarlo.tails import Tail


class Prior(NamedTuple):
    draw: Callable
    mean: float


def mixture(share, high, low):
    return Prior(
        lambda rng, count: np.where(rng.random(count) < share, high, low),
        share * high + (1 - share) * low,
    )


def beta(a, b):
    return Prior(lambda rng, count: rng.beta(a, b, count), a / (a + b))


PRIORS = {
    "no spread": mixture(0, 0, 0.01),
    "1% of draws carry all": mixture(0.01, 1, 0),
    "2% of draws carry all": mixture(0.02, 1, 0),
    "0.1% of draws carry all": mixture(0.001, 1, 0),
    "1% of draws carry most": mixture(0.01, 1, 0.005),
    "0.1% of draws carry a third": mixture(0.001, 1, 0.002),
    "Beta(0.05, 10)": beta(0.05, 10),
    "Beta(0.3, 1)": beta(0.3, 1),
}


@dataclass(eq=False)
class ToySource(Source):
    prior: Prior

    def draws(self, count, seeds):
        q = self.prior.draw(seeds.rng(), count)[None]
        return Draws(
            xr.Dataset({"q": (("chain", "draw"), q)}, {"chain": [0], "draw": range(count)})
        )

    _draws = _draws_of_each = None


@dataclass(frozen=True)
class ToyExperiment:
    level: float | None = None
    draws_are_alike = False

    def fed_by(self, source):
        return self

    def tasks(self, draws, replicates, fewest=1):
        return [Task(draws.values, len(draws), replicates)]

    def __call__(self, task, seeds):
        above = seeds.rng().random((task.draws, task.replicates)) < task.values["q"][:, None]
        return {
            "statistic": 2.0 * above.ravel(),
            "frequency": np.ones(task.size),
            "rv": above[:, 0],
        }


def runs(prior, count, **size):
    """The counted p-values of so many seeds."""
    arguments = (
        ToyExperiment(),
        {"toy": ToySource(None, prior)},
        1.0,
        SampleSize(**size),
        Tail("count"),
    )
    with Loop.open(RunOptions(random_seed=0, progressbar=False)) as loop:
        return [dict(p_values(*arguments, loop.below(seed)))["toy"].p for seed in range(count)]
