"""How often the bounds and intervals of a count miss the true p-value, over many seeds.

    python -m benchmarks.coverage

The first rows use a toy null whose draws are their own p-values, so the truth is exact. The last
goes through Algorithm 1, with a half-Cauchy jitter and raw power, against 200,000 fresh draws.
"""

import numpy as np
import pymc as pm

import threesd_bayes as sd
from tests.scenarios import GRID, white_data
from tests.toy_null import PRIORS, runs
from threesd_bayes import noise
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.montecarlo.algorithm import p_value
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Loop, RunOptions
from threesd_bayes.montecarlo.sample_size import SampleSize
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.montecarlo.sources.simulated import Prior
from threesd_bayes.montecarlo.tails import Tail
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

TOY_SEEDS, REAL_SEEDS, REFERENCE = 400, 60, 200_000
COUNT = {"draws": 100, "replicates": 200}
STEP = {"draws": 100, "replicates": 100, "threshold": 0.01}


def percent(events):
    return f"{np.mean(events):.1%}"


def report(title, truth, counts, steps):
    cells = [title, f"{truth:.2g}"]
    for found in (counts, steps):
        cells += [
            percent([p.lower > truth for p in found]),
            percent([p.upper < truth for p in found]),
        ]
    cells += [
        percent([not p.is_bound and abs(p.value - truth) > 3 * p.mcse for p in counts]),
        percent([p.passes(STEP["threshold"]) for p in steps]),
        f"{np.median([p.samples for p in steps]):.0f}",
    ]
    print(f"| {' | '.join(cells)} |", flush=True)


def through_algorithm_1():
    data = white_data(amplitude=2.5)
    model = sd.null_model(data, noise=noise.White(pm.HalfCauchy.dist(0.1)))
    options = DetectorOptions(frequency=GRID, periodogram="lomb-scargle", standardize=None)
    detector = Detector(data, model, options)
    source, level = Prior(GeneratingModel(detector)), detector(detector.observed).statistic[0]
    experiment = Experiment(detector, source.generating)
    draws = source.fresh(range(REFERENCE), Seeds(1)).values
    null = experiment.for_datasets([(source.generating, draws)], range(REFERENCE), Seeds(2))

    def repeated(name, size):
        arguments = experiment, source, level, SampleSize(**size), Tail("count")
        with Loop.open(RunOptions(random_seed=0, progressbar=False)) as loop:
            return [p_value(name, *arguments, loop.below(n)).p for n in range(REAL_SEEDS)]

    return (null >= level).mean(), repeated("count", COUNT), repeated("step", STEP)


if __name__ == "__main__":
    names = ("Null", "True p", "Count: too high", "too low", "Step: too high", "too low")
    names += ("Count 3 mcse off", "Step accepts", "Step's replicates")
    print(f"| {' | '.join(names)} |\n{'|---' * len(names)}|")
    for title, prior in PRIORS.items():
        report(title, prior.mean, runs(prior, TOY_SEEDS, **COUNT), runs(prior, TOY_SEEDS, **STEP))
    report("Half-Cauchy jitter, raw power", *through_algorithm_1())
