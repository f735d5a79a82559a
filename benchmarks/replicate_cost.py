"""What the one-planet Bayes factor costs for a replicate under `star_model`, and what it finds.

    python -m benchmarks.replicate_cost [--hosts 12] [--against CHECKOUT]

The hosts are Keck stars with no known signal. Half of the replicates have noise from the priors,
and half from the fit. The giants have eccentricities of 0.55 to 0.93 before tides, which few points
show only as a spike. One is found if it has the top peak, and a Bayes factor above 1.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np

import threesd_bayes as sd
from benchmarks.public import signals, survey_files
from benchmarks.scores import with_package
from benchmarks.survey_score import STRONG, matches, read_star
from tests.orbits import keplerian
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

REPLICATES, GIANTS = 128, 20


def milliseconds(detector: Detector, rng: np.random.Generator) -> float:
    """Of the processor, for the fit and the statistic of one replicate."""
    problem, shape = detector.problem, (REPLICATES, 1, len(detector.data))
    noises = problem.covariance(problem.draws[:REPLICATES]), detector.optimum.fit.covariance
    series = np.vstack([noise.color(rng.normal(size=shape))[:, 0] for noise in noises])
    start = time.process_time()
    detector(Replicates(series))
    return 1e3 * (time.process_time() - start) / len(series)


def giants_found(detector: Detector, rng: np.random.Generator) -> int:
    data, span, periods, series = detector.data, detector.span, [], []
    while len(periods) < GIANTS:
        period, size = np.exp(rng.uniform(np.log([2, 20]), np.log([span, 400])))
        e = rng.uniform(0.55, 0.93) * (1 - period ** (-2 / 3))
        orbit = keplerian(data.time, period, size, e, *rng.uniform(0, [2 * np.pi, period]))
        if size * np.sqrt(len(data)) / data.rv.std() >= 2 * STRONG:
            periods.append(period)
            series.append(data.rv + orbit)
    found = zip(*detector(Replicates(np.array(series))), periods, strict=True)
    return sum(log > 0 and bool(matches(1 / top, period, span)) for log, top, period in found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hosts", type=int, default=12)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    listed, costs, found = set(signals("survey")["star"]), [], 0
    hosts = [path for name, path in survey_files().items() if name not in listed]
    for number, path in enumerate(hosts[:: len(hosts) // given.hosts][: given.hosts]):
        data = read_star(path)
        detector = Detector(data, sd.star_model(data), DetectorOptions(test="bayes-factor"))
        found += giants_found(detector, np.random.default_rng([1, number]))  # and warms it up
        costs.append(milliseconds(detector, np.random.default_rng([2, number])))
    print(f"{np.mean(costs):.2f} ms a replicate; {found} of {GIANTS * len(costs)} giants found")
    if given.against:
        with_package(given.against, "benchmarks.replicate_cost", ["--hosts", str(given.hosts)])


if __name__ == "__main__":
    main()
