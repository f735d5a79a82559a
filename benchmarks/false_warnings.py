"""How often each warning about the null model fires on data that the model describes.

    python -m benchmarks.false_warnings

Each row is one sampling and one model, whose priors are scaled to the row's first data set.
"""

import json
import warnings
from collections import Counter

import numpy as np
import pymc as pm

import threesd_bayes as sd
from tests.scenarios import GRID, epochs, exponential, gaussian, sinusoid
from threesd_bayes import noise, nuisance
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.statistics.detection import observe
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.studies.significance import adequacy

DATASETS, SAMPLED, POINTS = 100, 5, 60


def student(data):
    with pm.Model() as model:
        centre, scale = pm.Normal("offset", 0, 20), pm.HalfNormal("scale", 5)
        pm.StudentT("rv", nu=4, mu=centre, sigma=scale, observed=data.rv)
    return model


def spotted(data):
    return sd.star_model(data, 23)


def cases(time, errors, rng):
    """By title: series (DATASETS, N), what builds their model, and any training series."""
    shape = DATASETS, POINTS
    white, phases = rng.normal(0, errors, shape), rng.uniform(0, 5.3, (DATASETS, 1))
    planets = np.sin(2 * np.pi * (time - time[0] + phases) / 5.3)
    turning = exponential(time, 3.0, 50.0) * np.cos(2 * np.pi * (time[:, None] - time) / 23)
    red, spots = (gaussian(rng, x, DATASETS) for x in (exponential(time), turning))

    def parts(**given):
        return lambda data: sd.null_model(data, **given)

    orbit = nuisance.Harmonics(pm.Normal.dist(5.3, 0.01), harmonics=(1,))
    return {
        "Honest error bars": (white, parts(), None),
        "A jitter": (white + rng.normal(0, 2, shape), parts(), None),
        "A planet of 4 m/s that is not in the model": (white + 4 * planets, parts(), None),
        "A planet of 200 m/s that is not in the model": (white + 200 * planets, parts(), None),
        "The same planet, in the model": (white + sinusoid(time, 200), parts(nuisance=orbit), None),
        "Red noise": (white + red, parts(noise=noise.Exponential()), None),
        "White noise, under `star_model`": (white, spotted, None),
        "Spots, under `star_model`": (white + spots, spotted, None),
        "Student-t noise": (2 * rng.standard_t(4, shape), student, None),
        "Five training series": (white, parts(), rng.normal(0, errors, (DATASETS, 5, POINTS))),
    }


def notices(generating, seeds):
    """Those that `significance` gives of the fit to one data set."""
    detector = generating.detector
    observation = observe(detector, seeds, with_aliases=False)
    return [
        *observation.notices,
        *adequacy.misfits(generating, seeds.rng(), 1 / observation.detection.period),
        *adequacy.prior_conflicts(generating),
    ]


def report(title, total, kinds):
    listed = ", ".join(f"{kind} {count}" for kind, count in Counter(kinds).most_common())
    print(f"| {title} | {total} | {listed or 'none'} |", flush=True)


def of_chains(data, model, seed):
    """The kinds of warning in posterior mode, which needs a model of each data set."""
    options = {"modes": "posterior", "draws": 4, "replicates": 1, "tail": "count", "period": 5.3}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # they are read from the result
        result = sd.significance(data, model, random_seed=seed, progressbar=False, **options)
    return [notice["kind"] for notice in json.loads(result.attrs["notices"])]


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    time, errors = epochs(rng, POINTS), rng.uniform(0.7, 1.5, POINTS)
    rows = cases(time, errors, rng)
    print("| Data | Data sets | Warnings |\n|---|---|---|")
    for title, (series, build, training) in rows.items():
        data, own = sd.RVData(time, series[0], errors), None if training is None else training[0]
        detector = Detector(data, build(data), DetectorOptions(frequency=GRID, training=own))
        each = GeneratingModel(detector).observing_each(Replicates(series, {}, training))
        found = [x for number, one in enumerate(each) for x in notices(one, Seeds(number))]
        report(title, DATASETS, (type(notice).__name__ for notice in found))
    for title in ("Honest error bars", "Red noise"):
        series, build, _ = rows[title]
        stars = [sd.RVData(time, rv, errors) for rv in series[:SAMPLED]]
        kinds = [x for seed, data in enumerate(stars) for x in of_chains(data, build(data), seed)]
        report(f"{title}, in posterior mode", SAMPLED, kinds)
