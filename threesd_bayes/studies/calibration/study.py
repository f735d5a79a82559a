"""`calibrate`: how often the whole procedure raises a false alarm on this sampling."""

import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from threesd_bayes.bridge.density import conditioned_model
from threesd_bayes.bridge.priors import require_drawable_prior
from threesd_bayes.bridge.simulator import Replicates
from threesd_bayes.compat import InferenceData, inference_data
from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.inference import report as significance_report
from threesd_bayes.inference.draws.empirical import Spread
from threesd_bayes.inference.experiment import Experiment
from threesd_bayes.inference.options import Options, whole_number
from threesd_bayes.inference.request import Request, checked_modes
from threesd_bayes.inference.run import Run
from threesd_bayes.inference.seeds import Seeds
from threesd_bayes.inference.workers import one_blas_thread
from threesd_bayes.results.layout import storable
from threesd_bayes.studies.calibration import report
from threesd_bayes.studies.calibration.counting import Stop, among
from threesd_bayes.studies.calibration.datasets import completed_series, simulate
from threesd_bayes.studies.calibration.procedure import Procedure
from threesd_bayes.studies.calibration.report import ModeCalibration

SOURCES = ("prior", "posterior", "empirical")

_SIMULATED = Stop(exceedances=20, replicates=4_000)
_OBSERVED = Stop(exceedances=400, replicates=20_000)
_SHARED = 40  # replicates of prior mode per data set: their error adds 2.5% to a rate's variance
_AVERAGE = 150  # replicates that a data set takes before it stops
_FEWEST = 20
_DRAWS = 100


def calibrate(
    data: RVData,
    model: pm.Model,
    *,
    modes: str | Sequence[str] = ("prior", "empirical"),
    datasets: int = 500,
    source: str = "prior",
    generator: pm.Model | None = None,
    draws: int = _DRAWS,
    refit_noise: bool = True,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    frequency: ArrayLike | None = None,
    periodogram: str | Callable[[Array, Array, Array], Array] = "whitened",
    test: str | Callable[[Array], float] = "max",
    training: Any = None,
    standardize: str | int | None = "model",
    period: ArrayLike | None = None,
    exclude: Sequence[tuple[float, float]] | None = None,
    latent_noise: Sequence[str] | None = None,
    idata: InferenceData | str | PathLike[str] | None = None,
    sample_kwargs: Mapping[str, Any] | None = None,
    empirical_prior: str = "uniform",
    empirical_width: float = 1.0,
    executor: Any = None,
) -> InferenceData:
    """Simulate data sets without a planet, and give each the p-value that `significance` would.

    Parameters
    ----------
    data : RVData
        The N velocities. The simulated data sets have their times, errors and instruments.
    model : pymc.Model
        The null hypothesis. Every data set is analysed with its priors as they stand.
    modes : str or sequence of {"prior", "empirical", "posterior", "shuffle"}
        The modes of `significance` to check.
    datasets : int, default 500
        How many data sets to simulate (K). A rate of 1% rests on K / 100 of them.
    source : {"prior", "posterior", "empirical"}
        Where the true parameters of the data sets come from. Under "prior", prior mode is uniform
        by construction; the other two ask what happens to stars like this one.
    generator : pymc.Model, optional
        Simulate the data sets from this model of the same data, to see what a wrong null costs.
        Their replicates still come from `model`.
    draws : int, default 100
        Draws of the parameters for each data set, in modes "empirical" and "posterior".
    refit_noise, random_seed, progressbar, empirical_prior, empirical_width, executor
        As in `significance`.
    frequency, periodogram, test, training, standardize, period, exclude, latent_noise
        As in `detect`. With ``training``, each data set gets training series of its own.
    idata : InferenceData or path, optional
        For ``source="posterior"``: a posterior that you already have.
    sample_kwargs : dict, optional
        Passed to ``pm.sample``, for ``source="posterior"`` and for any data set whose posterior
        importance sampling cannot give.

    Returns
    -------
    InferenceData
        Group ``false_alarms`` has the ``rate`` at 10%, 5% and 1% with its 95% binomial interval,
        over (mode, level). Group ``p_value`` has the data's own ``p_value`` and its
        ``calibrated_p_value`` (Hjort, Dahl and Steinbakk 2006), over mode. Group ``simulated`` has
        every ``p_value``, over (mode, dataset). Draw it with `plot_calibration`.

    Examples
    --------
    >>> result = calibrate(data, model, modes=("empirical", "posterior"), random_seed=1)
    >>> result["false_alarms"]["rate"].to_pandas()
    """
    chosen, count = checked_modes(modes), whole_number("datasets", datasets, _FEWEST)
    if source not in SOURCES:
        raise ValueError(f"source must be one of {SOURCES}; got {source!r}.")
    if generator is not None and not isinstance(generator, pm.Model):
        raise TypeError(f"generator must be a pm.Model, not {type(generator).__name__}.")
    if idata is not None and source != "posterior":
        raise ValueError("idata has no effect without source='posterior'. Pass that too.")
    if idata is not None and sample_kwargs and "posterior" not in chosen:
        raise ValueError("With idata= nothing is sampled. Remove sample_kwargs, or idata.")
    if draws != _DRAWS and not {"empirical", "posterior"} & set(chosen):
        raise ValueError("draws has no effect without 'empirical' or 'posterior' in modes.")
    options = Options(
        frequency, periodogram, test, training, standardize, period, exclude, latent_noise
    )
    # One request for both uses, so that an option which serves neither is refused.
    request = Request(
        tuple(dict.fromkeys((*chosen, source))),
        draws,
        1,
        spread=Spread(empirical_prior, empirical_width),
        sample_kwargs=sample_kwargs,
        executor=executor,
        progressbar=progressbar,
    )
    experiment, seeds = Experiment(data, model, options, None, refit_noise), Seeds.of(random_seed)
    origin = experiment if generator is None else Experiment(data, model, options, generator)
    sampling = None if idata is not None else sample_kwargs
    truth = Run(origin, replace(request, draws=count, idata=idata, sample_kwargs=sampling), seeds)

    with one_blas_thread():
        _require_possible(experiment, request, chosen, origin, source, count)
        result, messages = _study(Procedure(experiment, request), chosen, truth, source)
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return result


def _require_possible(
    experiment: Experiment,
    request: Request,
    modes: tuple[str, ...],
    origin: Experiment,
    source: str,
    count: int,
) -> None:
    if source == "prior":
        try:
            require_drawable_prior(origin.simulator.null.model)
        except ValueError as error:
            raise ValueError(
                "The data sets cannot be simulated from the prior. Pass source='empirical' or "
                f"'posterior'. {error}"
            ) from None
    Request(modes, count, _AVERAGE, executor=request.executor).require_possible(experiment)
    if "posterior" in modes:
        conditioned_model(experiment.detector.null, experiment.detector.training)


def _mode(
    procedure: Procedure, mode: str, everything: Replicates, levels: Array, seeds: Seeds
) -> ModeCalibration:
    """One mode, for the real data (member 0) and the simulated data sets."""
    real, rest = slice(0, 1), slice(1, None)
    if mode == "prior":
        size = max(_SHARED * len(levels[rest]), _OBSERVED.replicates)
        pool, draws = procedure.prior_statistics(size, seeds), []
        observed, counts = among(pool, levels[real]), among(pool, levels[rest])
    else:
        draws = procedure.draws(mode, everything, seeds.below("draws"))
        observed, counts = (
            procedure.counts(
                mode, everything.take(part), draws[part], levels[part], stop, seeds.below(name)
            )
            for name, part, stop in (("real", real, _OBSERVED), ("simulated", rest, _SIMULATED))
        )
    return ModeCalibration(observed, counts, counts.smoothed(seeds.rng("cells")), draws)


def _study(
    procedure: Procedure, modes: tuple[str, ...], truth: Run, source: str
) -> tuple[InferenceData, list[str]]:
    experiment, seeds, count = procedure.experiment, truth.seeds, truth.request.draws
    detector = experiment.detector
    truth.begin()
    found = truth.observation.detection
    parameters = truth.draws(source, count, seeds.below("truth"))
    datasets = simulate(truth.experiment, parameters.values, np.arange(count), seeds.rng("data"))
    datasets = completed_series(experiment, datasets)
    statistic, frequency = detector(datasets, None, seeds.rng("divisors"))

    everything = Replicates.join([completed_series(experiment, detector.observed), datasets])
    levels = np.concatenate([[found.statistic], statistic])
    results = {
        mode: _mode(procedure, mode, everything, levels, seeds.below(mode)) for mode in modes
    }
    if doubts := [x.doubts for result in results.values() for x in result.draws if x.doubts]:
        truth.warnings.append(
            f"MCMC was in doubt on {len(doubts)} data sets. The first: {doubts[0][0]}"
        )

    attrs = _attributes(procedure, modes, truth, source)
    groups = {
        "p_value": report.calibrated(results, found).assign_attrs(attrs),
        "false_alarms": report.false_alarms(results),
        "simulated": report.simulated(results, datasets, statistic, frequency),
        "true_parameters": storable(parameters.pooled(np.arange(count)).parameters),
        "observed_data": xr.Dataset(
            {"rv": ("observation", np.array(detector.data.rv), {"units": "m/s"})},
            {"observation": np.arange(len(detector.data))},
        ),
        "constant_data": significance_report.constant_data(detector.data),
    }
    return inference_data(groups, attrs), truth.warnings


def _attributes(procedure: Procedure, modes: tuple[str, ...], truth: Run, source: str) -> dict:
    attrs = significance_report.attributes(truth)
    settings = json.loads(attrs["settings"])
    for name in ("replicates", "tail", "precision"):
        del settings[name]
    settings |= {
        "modes": list(modes),
        "datasets": truth.request.draws,
        "source": source,
        "draws": int(procedure.request.draws),
        "refit_noise": bool(procedure.experiment.refit_noise),
    }
    return attrs | {"kind": "calibration", "settings": json.dumps(settings)}
