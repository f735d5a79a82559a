"""kima and the default search on the same stars: planets found, false claims and processor time.

    python -m benchmarks.against_kima systems --part aside --count 24 --rows FILE.jsonl

kima may use six planets, and has a quadratic trend, a Student-t likelihood and its default priors.
Each method runs on one core. ``--rows`` keeps each star's result, and a later run with the same
file skips the stars that it holds. ``--method`` runs only one of the two.
"""

import argparse
import resource
import tempfile
import warnings
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import scores

ODDS = 150
"""The ratio of posterior probabilities at which kima's authors accept one more planet."""


def processor_time() -> float:
    """Seconds of this process, and of those that it started and that have ended."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def kima_search(star: scores.Star, steps: int, planets: int) -> dict:
    """The periods of kima's best sample with the number of planets that it accepts."""
    import kima

    data, start = star.data, processor_time()
    own = [data.instrument == name for name in data.instruments]
    columns = ([x[each].tolist() for each in own] for x in (data.time, data.rv, data.rv_err))
    if len(own) > 1:
        table = kima.RVData(*columns, units="ms", instruments=list(data.instruments))
    else:
        table = kima.RVData(*(x[0] for x in columns), units="ms")
    model = kima.RVmodel(fix=False, npmax=planets, data=table)
    model.trend, model.degree, model.studentt = True, 2, True
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        before = processor_time()
        kima.run(model, steps=steps, num_threads=1, seed=1, print_thin=10 * steps)
        sampling = processor_time() - before
        results = kima.load_results(model, verbose=False)
        count = int(kima.pykima.analysis.np_bayes_factor_threshold(results, ODDS))
        best = results.maximum_likelihood_sample(Np=count, printit=False, from_posterior=True)
    periods = best[results.indices["planets.P"]][:count].tolist() if count else []
    return {
        "star": star.name,
        "signals": [{"period": period, "accepted": True} for period in periods],
        "failure": None,
        "effective_draws": float(results.ESS),
        "sampling_seconds": sampling,
        "seconds": processor_time() - start,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sample", choices=scores.SAMPLES)
    parser.add_argument("--part", choices=scores.PARTS, default="all")
    parser.add_argument("--count", type=int, help="only the first so many stars")
    parser.add_argument("--every", type=int, default=1, help="only one star in so many")
    parser.add_argument("--planets", type=int, default=6, help="the most that kima may use")
    parser.add_argument("--steps", type=int, default=20_000, help="of kima's sampler")
    parser.add_argument("--method", choices=("kima", "search"))
    parser.add_argument("--rows", type=Path, metavar="FILE")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    selection = scores.chosen(given.sample, given.part)[:: given.every][: given.count]
    with tempfile.TemporaryDirectory() as folder:
        path = (given.rows or Path(folder, "rows")).resolve()
        if given.method != "search":
            label = f"kima on {given.sample}"
            method = partial(kima_search, steps=given.steps, planets=given.planets)
            rows = scores.rows_of(label, selection, path, method)
            scores.report(label, selection, rows)
            sampling = np.array([rows[star.name]["sampling_seconds"] for star in selection])
            print(
                f"Sampling alone: {sampling.sum():.0f}, with a median of {np.median(sampling):.1f}"
            )
        if given.method != "kima":
            rows = scores.rows_of(given.sample, selection, path)
            scores.report(given.sample, selection, rows)
            ours = np.array([rows[star.name]["seconds"] for star in selection])
        if given.method is None:
            whole, median = sampling.sum() / ours.sum(), np.median(sampling / ours)
            print(f"\nkima's sampling over the search: {whole:.1f} in all, {median:.1f} by median")


if __name__ == "__main__":
    main()
