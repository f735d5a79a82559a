"""Why prior mode misses its rate at one truth: the statistic depends on the noise's parameters.

    python -m benchmarks.false_alarms_prior

Prior mode's thresholds are applied to the scenario's own data sets, and to parts of the prior.
"""

import numpy as np

from benchmarks.false_alarms_peers import residuals
from benchmarks.false_alarms_scenarios import SCENARIOS
from benchmarks.false_alarms_tables import LEVELS
from threesd_bayes.core.arrays import blocks
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.model.graph.priors import prior_values
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

TRUE, PRIOR = 5_000, 20_000


def statistics(detector, batch):
    """(2, R): the statistic, and the same over the mean square of the whitened residuals."""
    found = []
    for block in blocks(len(batch), detector.parameterization.optimizer.batch):
        optimum = detector.fit(batch.take(block))
        fit, plain = optimum.fit, detector.statistic(batch.take(block), optimum).statistic
        found.append([plain, plain / (fit.innovations[:, 0] ** 2).mean(axis=1)])
    return np.concatenate(found, axis=1)


def parts_of_prior(draws, scatter):
    """Which draws belong to each named part."""
    if "freedom" in draws:
        freedom = draws["freedom"]
        return {"3 to 5 degrees of freedom": np.abs(freedom - 4) < 1, "over 20": freedom > 20}
    sigma = next(values for name, values in draws.items() if name.endswith("_sigma"))
    total = np.hypot(sigma, draws["jitter"])
    share, size = (sigma / total) ** 2, total / scatter
    alike = (size > 0.7) & (size < 1.4)
    return {
        "the data's scatter, over 70% correlated": alike & (share > 0.7),
        "the data's scatter, under 20% correlated": alike & (share < 0.2),
        "over twice the data's scatter": size > 2,
    }


def report(scenario):
    rng = np.random.default_rng(1)
    series = scenario.draw(rng, TRUE)
    scatter = residuals(scenario.columns, series).std(axis=1)
    data = scenario.data(series[np.argsort(scatter)[TRUE // 2]])
    detector = Detector(data, scenario.model(data), DetectorOptions(frequency=scenario.frequency))
    experiment = Experiment(detector, GeneratingModel(detector))
    draws = prior_values(detector.null.model.free_RVs, PRIOR, 1)
    pool = statistics(
        experiment.detector, experiment.generating.one_of_each(draws, np.arange(PRIOR), rng)
    )
    thresholds = np.quantile(pool, 1 - np.array(LEVELS), axis=1).T

    parts = {"The row's truth": statistics(experiment.detector, Replicates(series, {}, None))}
    for title, chosen in parts_of_prior(draws, np.median(scatter)).items():
        parts[f"Prior: {title}"] = pool[:, chosen]
    for title, found in parts.items():
        rates = 100 * (found[:, None] > thresholds[..., None]).mean(axis=2)
        cells = (" / ".join(f"{rate:.1f}" for rate in each) for each in rates)
        print(f"| {scenario.title} | {title} | {found.shape[1]:,} | {' | '.join(cells)} |")


if __name__ == "__main__":
    print("| Row | Data sets | Number | False alarms | With a rescaled statistic |")
    print("| --- " * 5 + "|")
    for name in ("thirty_points", "seasons", "student"):
        report(SCENARIOS[name]())
