"""Two harder tests on real stars. Prints Markdown.

    python -m benchmarks.survey crowded
    python -m benchmarks.survey giants [--count 600]

The first lists what the default search finds in six systems of several planets. The second adds
giant planets to the Keck stars that have no known signal. `benchmarks.scores` scores the survey
itself, and ``python -m benchmarks.public`` fetches the files.
"""

import argparse
import warnings
from itertools import cycle, islice

import numpy as np
import pandas as pd

import threesd_bayes as sd
from benchmarks.public import data_file, signals, survey_files
from benchmarks.scores import Star, searched
from benchmarks.survey_score import STRONG, matches, read_star
from tests.orbits import keplerian

CROWDED = {
    "HD 40307": ("hd40307.vels", None),
    "HD 10180": ("hd10180.kms.rv", "km/s"),
    "GJ 581": ("gj581.txt", None),
    "HD 219134": ("hd219134.tbl", None),
}


def crowded() -> None:
    stars = {
        name: sd.read_rv(data_file(file), rv_unit=unit) for name, (file, unit) in CROWDED.items()
    }
    stars |= {
        "HD 164922": sd.example_data("hd164922"),
        "55 Cnc": read_star(survey_files()["HD75732"]),
    }
    print("| Star | Accepted periods (d) | Core-seconds |\n|---|---|---|")
    for name, data in stars.items():
        row = searched(Star(name, data.bin_nightly(), pd.DataFrame()))
        listed = ", ".join(f"{x['period']:.5g}" for x in row["signals"] if x["accepted"])
        print(f"| {name} | {listed} | {row['seconds']:.0f} |", flush=True)


def giants(count: int) -> None:
    """A giant is found if it has the top peak, and a Bayes factor above 1."""
    rng, listed, rows = np.random.default_rng(4), set(signals("survey")["star"]), []
    hosts = [read_star(path) for name, path in survey_files().items() if name not in listed]
    for data in islice(cycle(hosts), count):
        span = np.ptp(data.time)
        period, size = np.exp(rng.uniform(np.log([2, 20]), np.log([span, 400])))
        e = min(rng.beta(1.1, 2.5), 0.93) * (1 - period ** (-2 / 3))
        rv = data.rv + keplerian(data.time, period, size, e, *rng.uniform(0, [2 * np.pi, period]))
        if size * np.sqrt(len(data)) / data.rv.std() < 2 * STRONG:
            continue
        star = sd.RVData(data.time, rv, data.rv_err, data.instrument, data.indicators)
        top = sd.detect(star, sd.star_model(star), test="bayes-factor")
        hit = top.log_bayes_factor > 0 and matches(top.period, period, span)
        rows.append({"cycles": span / period, "amplitude": size, "e": e, "found": hit})
    table = pd.DataFrame(rows)
    groups = table.groupby([table["cycles"] < 3, table["e"] > 0.6])["found"].agg(["sum", "size"])
    print(groups.rename_axis(["under 3 cycles", "e above 0.6"]), "\n\n", table[~table["found"]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=("crowded", "giants"))
    parser.add_argument("--count", type=int, default=600)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", module="benchmarks|__main__", category=UserWarning)
    if arguments.study == "giants":
        giants(arguments.count)
    else:
        crowded()


if __name__ == "__main__":
    main()
