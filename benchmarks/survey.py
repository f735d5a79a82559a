"""The default search of 204 Keck stars, scored against their known planets. Prints Markdown.

    python -m benchmarks.survey all [--checkpoint FILE] [--table FILE.csv]
    python -m benchmarks.survey kima [--every 16]
    python -m benchmarks.survey crowded
    python -m benchmarks.survey giants [--count 600]

The second runs kima and our search in turn on every 16th star, on one core each. The third lists
what is found in six systems of several planets. The last adds giant planets to the stars that have
no known signal. ``python -m benchmarks.public`` fetches the files.
"""

import argparse
import os
import resource
import tempfile
import warnings
from collections.abc import Callable
from contextlib import chdir
from itertools import cycle, islice

import numpy as np
import pandas as pd

import threesd_bayes as sd
from benchmarks.public import data_file, signals, survey_files
from benchmarks.survey_score import STRONG, matches, read_star, scored
from tests.orbits import keplerian

KIMA_STEPS, KIMA_PLANETS = 20_000, 3
KIMA_ODDS = 150
"""The ratio of posterior probabilities at which kima's authors accept one more planet."""
CROWDED = {
    "HD 40307": ("hd40307.vels", None),
    "HD 10180": ("hd10180.kms.rv", "km/s"),
    "GJ 581": ("gj581.txt", None),
    "HD 219134": ("hd219134.tbl", None),
}


def processor_time() -> float:
    """Seconds of this process, and of those that it started and that have ended."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def score(stars: dict[str, sd.RVData], claims: dict[str, list[float]]) -> pd.DataFrame:
    known = signals("survey")
    return pd.DataFrame(
        {"star": name} | row
        for name, data in stars.items()
        for row in scored(known[known["star"] == name], claims.get(name, []), np.ptp(data.time))
    )


def totals(table: pd.DataFrame) -> str:
    found = {
        kind: table["found"][table["kind"] == kind] for kind in ("strong", "long", "weak", "false")
    }
    counts = [f"{x.sum()} of {len(x)} {kind}" for kind, x in found.items() if kind != "false"]
    return ", ".join([*counts, f"{len(found['false'])} false"])


def whole_survey(checkpoint: str | None, path: str | None) -> None:
    stars, start = {name: read_star(x) for name, x in survey_files().items()}, processor_time()
    found = sd.survey(stars, checkpoint=checkpoint, random_seed=1, progressbar=False)
    if path:
        found.signals.to_csv(path)
    accepted = found.signals[found.signals["accepted"]]
    table = score(stars, accepted.groupby("star")["period"].agg(list).to_dict())
    print(f"{totals(table)}; {len(found.failures)} failures {dict(found.failures) or ''}")
    print(f"{(processor_time() - start) / 60:.1f} core-minutes\n")
    missed = (table["kind"] == "strong") & ~table["found"]
    print(table[missed | (table["kind"] == "false")].drop(columns="found").to_string(index=False))


def ours(data: sd.RVData) -> list[float]:
    table = sd.search(data, sd.star_model(data), random_seed=1, progressbar=False).signals
    return table["period"][table["accepted"]].tolist()


def kima_search(data: sd.RVData) -> list[float]:
    """With a quadratic trend, a Student-t likelihood, and kima's default priors."""
    import kima

    own = [data.instrument == name for name in data.instruments]
    columns = ([x[each].tolist() for each in own] for x in (data.time, data.rv, data.rv_err))
    if len(own) > 1:
        table = kima.RVData(*columns, units="ms", instruments=list(data.instruments))
    else:
        table = kima.RVData(*(x[0] for x in columns), units="ms")
    model = kima.RVmodel(fix=False, npmax=KIMA_PLANETS, data=table)
    model.trend, model.degree, model.studentt = True, 2, True
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        kima.run(model, steps=KIMA_STEPS, num_threads=1, seed=1, print_thin=10 * KIMA_STEPS)
        results = kima.load_results(model, verbose=False)
        count = int(kima.pykima.analysis.np_bayes_factor_threshold(results, KIMA_ODDS))
        best = results.maximum_likelihood_sample(Np=count, printit=False, from_posterior=True)
    return best[results.indices["planets.P"]][:count].tolist() if count else []


def against_kima(every: int) -> None:
    os.sched_setaffinity(0, list(os.sched_getaffinity(0))[-1:])
    stars = {name: read_star(path) for name, path in list(survey_files().items())[::every]}
    methods: dict[str, Callable] = {"search": ours, "kima": kima_search}
    ours(sd.example_data("k2-131"))  # loads the compiled kernels
    claims, seconds = {name: {} for name in methods}, dict.fromkeys(methods, 0.0)
    for star, data in stars.items():
        for name, method in methods.items():
            start, claims[name][star] = processor_time(), method(data)
            seconds[name] += (taken := processor_time() - start)
            print(f"{star}, {name}: {np.round(claims[name][star], 3)} in {taken:.1f} s", flush=True)
    print("\n| Method | Score | Core-seconds |\n|---|---|---|")
    for name in methods:
        print(f"| {name} | {totals(score(stars, claims[name]))} | {seconds[name]:.0f} |")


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
        start, periods = processor_time(), ours(data.bin_nightly())
        listed = ", ".join(f"{period:.5g}" for period in periods)
        print(f"| {name} | {listed} | {processor_time() - start:.0f} |", flush=True)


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
    parser.add_argument("study", choices=("all", "kima", "crowded", "giants"))
    parser.add_argument("--checkpoint")
    parser.add_argument("--table", help="a CSV file for every star's signals")
    parser.add_argument("--every", type=int, default=16)
    parser.add_argument("--count", type=int, default=600)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", module="benchmarks|__main__", category=UserWarning)
    if arguments.study == "all":
        whole_survey(arguments.checkpoint, arguments.table)
    elif arguments.study == "kima":
        against_kima(arguments.every)
    elif arguments.study == "giants":
        giants(arguments.count)
    else:
        crowded()


if __name__ == "__main__":
    main()
