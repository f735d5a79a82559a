"""The posteriors that `calibrate` gets by importance weights, against `significance` with MCMC.

python -m benchmarks.false_alarms_reweighting
"""

import numpy as np

import threesd_bayes as sd
from benchmarks.false_alarms_scenarios import SCENARIOS
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.montecarlo.sources.posterior import Posterior
from threesd_bayes.montecarlo.stopping import Stop
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.studies.calibration.procedure import Procedure

CASES = (("exponential", 0), ("exponential", 3), ("seasons", 1), ("fitted_period", 1))
"""A scenario, and the rank of the data set's statistic among 30, from the highest."""
DRAWS, REPLICATES = 400, 15


def compared(name, rank):
    """The cells of one line of the table."""
    scenario, seeds = SCENARIOS[name](), Seeds(1).below(name)
    series = scenario.draw(seeds.rng(), 30)
    data = scenario.data(series[0])
    detector = Detector(data, scenario.model(data), DetectorOptions(frequency=scenario.frequency))
    experiment = Experiment(detector, GeneratingModel(detector))
    levels = experiment.detector(Replicates(series, {}, None))[0]
    chosen = np.argsort(-levels)[[rank]]
    dataset, total = Replicates(series[chosen], {}, None), DRAWS * REPLICATES

    source = Posterior(experiment.generating, dict)  # its own chains are never asked for
    procedure = Procedure(experiment, {"posterior": source})
    (draws,) = source.draws_of_each(dataset, DRAWS, seeds.below("draws"))
    arguments = dataset, [draws], levels[chosen], Stop(total, total), seeds
    p = procedure.counts("posterior", *arguments).p_value[0]

    own = detector.rebuilt_on(dataset)
    result = sd.significance(
        own.data,
        own.null.model,
        modes="posterior",
        draws=DRAWS,
        replicates=REPLICATES,
        frequency=scenario.frequency,
        test=scenario.test,
        sample_kwargs={"cores": 1},
        random_seed=1,
        progressbar=False,
    )
    row, shifts, ratios = sd.summary(result).loc["posterior"], [], []
    for variable, ours in draws.values.items():
        chains = result["posterior"][variable].values
        spread = chains.std(axis=(0, 1))
        shifts += np.ravel(np.abs(ours.mean(axis=0) - chains.mean(axis=(0, 1))) / spread).tolist()
        ratios += np.ravel(ours.std(axis=0) / spread).tolist()
    return (
        scenario.title,
        f"{draws.method}, {draws.effective_draws:.0f}",
        f"{p:.4f} ± {np.sqrt(p * (1 - p) / total):.4f}",
        f"{row['p_value']:.4f} ± {row['mcse']:.4f}",
        f"{max(shifts):.2f}",
        f"{min(ratios):.2f}-{max(ratios):.2f}",
    )


if __name__ == "__main__":
    print("| Row | Method, effective draws | Its p | p by MCMC | Largest shift | Widths |")
    print("| --- " * 6 + "|")
    for case in CASES:
        print(f"| {' | '.join(compared(*case))} |", flush=True)
