"""Section 5 with a noisy indicator: false alarms when each data set gets its own p-value."""

import numpy as np
import pymc as pm

import threesd_bayes as sd
from benchmarks.paper.activity import example, truths
from benchmarks.paper.common import rate
from threesd_bayes import noise, nuisance
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.montecarlo.sources.simulated import Empirical
from threesd_bayes.montecarlo.stopping import Stop
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.studies.calibration.procedure import Procedure
from threesd_bayes.studies.significance.adequacy import misfits

DATASETS, DRAWS, STOP = 400, 10, Stop(5, 199)


def nulls(data, training):
    """By name: a model, and the options of its test."""
    indicator = nuisance.Indicator("logRHK", synthetic=True)
    trends, white = nuisance.Polynomial(2) + indicator, noise.White(error_bars=False)
    granulation = noise.Harvey(slope=2) + white
    trained = {"periodogram": "lomb-scargle", "training": training}
    # The data's own scatter, on which a default prior is scaled, is well below the activity's.
    process = noise.Matern32(pm.LogNormal.dist(0, 1), pm.LogNormal.dist(0.5, 0.7))
    leftover = nuisance.GaussianProcess(process)
    return {
        "5.3": (sd.null_model(data, trends, granulation), trained),
        "5.3 with a process": (sd.null_model(data, trends + leftover, granulation), trained),
        "5.5": (
            sd.null_model(data, indicator, noise.Harvey() + white),
            {"periodogram": "lomb-scargle", "standardize": 5},
        ),
        "5.5 with a process, whitened": (
            sd.null_model(data, indicator, granulation + process),
            {},
        ),
    }


def run():
    data, series, training = example()
    rv, indicator, others = truths(data, series, DATASETS, np.random.default_rng(6))["Section 5.2"]
    ancillary_series = {"centred_logRHK": indicator - indicator.mean(axis=1, keepdims=True)}
    print("| Null | False alarms at 10% | at 1% | Of those at 1%, warned of |")
    for name, (model, options) in nulls(data, training).items():
        detector, seeds = Detector(data, model, DetectorOptions(**options)), Seeds(1).below(name)
        batch = Replicates(rv, ancillary_series, others if "training" in options else None)
        batch = detector.completed(batch, seeds.rng("divisors"))
        source = Empirical(generating := GeneratingModel(detector))
        procedure = Procedure(Experiment(detector, generating), {"empirical": source})
        draws = source.draws_of_each(batch, DRAWS, seeds.below("draws"))
        counts = procedure.counts("empirical", batch, draws, detector(batch).statistic, STOP, seeds)
        p_values = counts.smoothed(seeds.rng("cells"))
        alarms = generating.observing_each(batch.take(np.flatnonzero(p_values <= 0.01)))
        warned = [bool(misfits(own, seeds.rng("checks"))) for own in alarms]
        cells = (
            name,
            rate(-p_values, -0.1),
            rate(-p_values, -0.01),
            f"{sum(warned)} of {len(warned)}",
        )
        print(f"| {' | '.join(cells)} |", flush=True)
