"""Time `calibrate` on 500 data sets of 100 points with a coloured noise, in all three modes.

python -m benchmarks.calibration_time [--noise rotation]
"""

import argparse
import time
from collections import Counter

import numpy as np
import pymc as pm

import threesd_bayes as sd
from threesd_bayes import noise, nuisance

NOISES = {
    "exponential": noise.Exponential,
    "rotation": lambda: noise.Rotation(period=pm.Normal.dist(25, 2)),
}


def star(points=100, nights=130):
    rng = np.random.default_rng(0)
    days = np.sort(rng.choice(nights, points, replace=False)) + rng.uniform(-0.1, 0.1, points)
    covariance = 4 * np.exp(-np.abs(days[:, None] - days) / 8) + np.eye(points)
    return sd.RVData(days, np.linalg.cholesky(covariance) @ rng.standard_normal(points), 0.7)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--noise", choices=NOISES, default="exponential")
    parser.add_argument("--datasets", type=int, default=500)
    args = parser.parse_args()

    data, modes = star(), ("prior", "empirical", "posterior")
    model = sd.null_model(data, nuisance.Polynomial(1), NOISES[args.noise]())
    wall, cpu = time.perf_counter(), time.process_time()
    result = sd.calibrate(
        data, model, modes=modes, datasets=args.datasets, random_seed=1, progressbar=False
    )
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu

    print(result["false_alarms"]["rate"].to_pandas())
    print("Posteriors:", dict(Counter(result["simulated"]["posterior_method"].values.tolist())))
    print(
        f"{args.datasets} data sets of {len(data)} points, {args.noise} noise, "
        f"{len(sd.detect(data, model).frequency):,} frequencies: {wall:.0f} s, and {cpu:.0f} s of "
        "CPU."
    )


if __name__ == "__main__":
    main()
