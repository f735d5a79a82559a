"""How often ``idata=`` refuses real posteriors, and draws of other distributions.

No recorded log density is passed, so the statistical test alone decides. Run from the repository's
root: ``python -m benchmarks.given_posteriors [data sets for each model]``.
"""

import logging
import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import threesd_bayes as sd
from threesd_bayes import noise, nuisance
from threesd_bayes.compat import groups_of, inference_data
from threesd_bayes.montecarlo.sources.given import given_posterior
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

COUNT, SEASONS = 48, 8
SEASON = np.arange(COUNT) * SEASONS // COUNT


def funnel(data: sd.RVData) -> pm.Model:
    """Centred offsets for each season, on which NUTS diverges."""
    with pm.Model() as model:
        seasons = pm.Normal("seasons", 0, pm.HalfNormal("spread", 3), shape=SEASONS)
        mean = pm.Normal("offset", 0, 20) + seasons[SEASON]
        pm.Normal("rv", mean, pm.HalfNormal("jitter", 5), observed=data.rv)
    return model


def student(data: sd.RVData) -> pm.Model:
    """Heavy tails, whose degrees of freedom the data hardly fix."""
    with pm.Model() as model:
        nu, offset = pm.Gamma("nu", 2, 0.1), pm.Normal("offset", 0, 20)
        pm.StudentT("rv", nu=nu, mu=offset, sigma=pm.HalfNormal("jitter", 5), observed=data.rv)
    return model


def sinusoid(data: sd.RVData) -> pm.Model:
    """A frequency with many modes, and an angle."""
    with pm.Model() as model:
        phase = 2 * np.pi * data.time * pm.Uniform("f", 0.1, 0.2) + pm.VonMises("phase", 0, 0.1)
        mean = pm.Normal("offset", 0, 20) + pm.HalfNormal("amplitude", 3) * pm.math.sin(phase)
        pm.Normal("rv", mean, pm.HalfNormal("jitter", 5), observed=data.rv)
    return model


MODELS = {
    "white": sd.null_model,
    "polynomial": lambda data: sd.null_model(data, nuisance.Polynomial(5)),
    "exponential": lambda data: sd.null_model(data, noise=noise.Exponential()),
    "student": student,
    "sinusoid": sinusoid,
    "funnel": funnel,
}


def variants(posterior: xr.Dataset, prior: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Real posteriors, and then other draws."""
    yield "real: 4 x 500", posterior
    yield "real: every 25th draw", posterior.isel(draw=slice(None, None, 25))
    yield "real: 2 x 25 in a row", posterior.isel(chain=[0, 1], draw=slice(100, 125))
    yield "real: 1 x 100 in a row", posterior.isel(chain=[2], draw=slice(200, 300))
    yield "real: 1 x 10 in a row", posterior.isel(chain=[3], draw=slice(300, 310))
    for count in (500, 100, 20):
        yield f"prior: {count} draws", prior.isel(draw=slice(count))
    offset = posterior["offset"]
    centre, width = offset.mean(), offset.std()
    yield "offset moved by its width", posterior.assign(offset=offset + width)
    for scale in (3, 2, 0.5):
        other = centre + scale * (offset - centre)
        yield f"offset {scale} times as wide", posterior.assign(offset=other)


def trials(name: str, seed: int) -> Iterator[dict]:
    """Whether each variant of one data set's posterior is refused."""
    rng = np.random.default_rng([seed, list(MODELS).index(name)])
    time = np.sort(rng.uniform(0, 100, COUNT))
    rv = rng.normal(0, 2.5, COUNT) + rng.uniform(0, 2) * np.sin(time)
    model = MODELS[name](data := sd.RVData(time, rv, np.ones(COUNT)))
    options = {"random_seed": seed, "progressbar": False}
    if name == "funnel":
        result = pm.sample(500, tune=500, chains=4, cores=1, model=model, **options)
    else:
        few = {"period": 7.0, "draws": 4, "replicates": 1, "tail": "count"}
        result = sd.significance(data, model, modes="posterior", **few, **options)
    groups = groups_of(result)
    draws = pm.draw(model.free_RVs, 500, random_seed=seed)
    prior = xr.Dataset(
        {
            v.name: (groups["posterior"][v.name].dims, x[None])
            for v, x in zip(model.free_RVs, draws, strict=True)
        }
    )
    detector = Detector(data, model, DetectorOptions(period=7.0, test="max"))
    divergences = int(groups["sample_stats"]["diverging"].sum())
    for label, posterior in variants(groups["posterior"], prior):
        try:
            given_posterior(detector, inference_data({"posterior": posterior}, {}))
            refused = False
        except ValueError:
            refused = True
        yield {"model": name, "draws": label, "refused": refused, "divergences": divergences}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.ERROR)
    sets = int(sys.argv[1]) if len(sys.argv) > 1 else 5
    seeds = range(100, 100 + sets)  # others were used while the test was written
    table = pd.DataFrame(x for name in MODELS for seed in seeds for x in trials(name, seed))
    counts = table.pivot_table("refused", "draws", "model", "sum", sort=False)
    print(f"Refused, of {sets} data sets for each model:")
    print(counts.assign(all=counts.sum(axis=1)).to_string())
    print("Divergences:", table.groupby("model")["divergences"].agg(["min", "max"]).loc["funnel"])
