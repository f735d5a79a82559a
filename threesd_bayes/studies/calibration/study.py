"""`calibrate`: how often the whole procedure raises a false alarm on this sampling."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike

from threesd_bayes.arguments import whole_number
from threesd_bayes.compat import InferenceData, inference_data
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.data import RVData
from threesd_bayes.labels import storable
from threesd_bayes.model.graph.priors import require_drawable_prior
from threesd_bayes.model.posterior.density import conditioned_model
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.montecarlo.sample_size import SampleSize
from threesd_bayes.montecarlo.sources.base import Source
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.planets.user_priors import BayesFactor
from threesd_bayes.results import groups, provenance
from threesd_bayes.statistics.base import Peaks
from threesd_bayes.statistics.detection import observe
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.studies import modes as shared
from threesd_bayes.studies.calibration import report
from threesd_bayes.studies.calibration.gathering import gathered
from threesd_bayes.studies.calibration.procedure import Procedure
from threesd_bayes.studies.options import CalibrationOptions
from threesd_bayes.words.notice import OptionError
from threesd_bayes.words.runs import Interrupted, Overflowed

SOURCES = ("prior", "posterior", "empirical")

_AVERAGE = 150
"""Replicates that a data set takes before it stops, for the estimate of the work."""
_FEWEST = 20
"""Data sets. Fewer would expect no false alarm even at 5%."""


def calibrate(
    data: RVData,
    model: pm.Model,
    *,
    modes: str | Sequence[str] = CalibrationOptions.modes,
    datasets: int = CalibrationOptions.datasets,
    source: str = CalibrationOptions.source,
    generator: pm.Model | None = None,
    draws: int | None = None,
    refit_noise: bool = CalibrationOptions.refit_noise,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = CalibrationOptions.progressbar,
    frequency: ArrayLike | None = None,
    periodogram: str | Callable[[Array, Array, Array], Array] = CalibrationOptions.periodogram,
    test: str | Callable | BayesFactor = CalibrationOptions.test,
    training: Any = None,
    standardize: str | int | None = CalibrationOptions.standardize,
    period: ArrayLike | None = None,
    exclude: Sequence[tuple[float, float]] | None = None,
    latent_noise: Sequence[str] | None = None,
    idata: InferenceData | str | PathLike[str] | None = None,
    sample_kwargs: Mapping[str, Any] | None = None,
    empirical_prior: str = CalibrationOptions.empirical_prior,
    empirical_width: float = CalibrationOptions.empirical_width,
    executor: Any = None,
    checkpoint: str | PathLike[str] | None = None,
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
    draws : int, optional
        Draws of the parameters for each data set, in modes "empirical" and "posterior". By default
        100; or 12 for a simulated one in empirical mode, unless the noise is white and cheap.
    refit_noise, random_seed, progressbar, empirical_prior, empirical_width, executor, checkpoint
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
        every ``p_value``, over (mode, dataset). Draw it with `plot_calibration`. After Ctrl-C, it
        holds the data sets that were finished, and its attribute ``partial`` is 1.

    Examples
    --------
    >>> result = calibrate(data, model, modes=("empirical", "posterior"), random_seed=1)
    >>> result["false_alarms"]["rate"].to_pandas()
    """
    options = CalibrationOptions(
        modes=modes,
        datasets=datasets,
        source=source,
        generator=generator,
        draws=draws,
        refit_noise=refit_noise,
        random_seed=random_seed,
        progressbar=progressbar,
        frequency=frequency,
        periodogram=periodogram,
        test=test,
        training=training,
        standardize=standardize,
        period=period,
        exclude=exclude,
        latent_noise=latent_noise,
        idata=idata,
        sample_kwargs=sample_kwargs,
        empirical_prior=empirical_prior,
        empirical_width=empirical_width,
        executor=executor,
        checkpoint=checkpoint,
    )
    chosen = options.mode_names
    whole_number("datasets", datasets, _FEWEST)
    if draws is not None:
        whole_number("draws", draws)
    if source not in SOURCES:
        raise ValueError(f"source must be one of {SOURCES}; got {source!r}.")
    if idata is not None and source != "posterior":
        raise ValueError("idata has no effect without source='posterior'. Pass that too.")
    if idata is not None and sample_kwargs and "posterior" not in chosen:
        raise OptionError(
            "With idata= nothing is sampled. Remove sample_kwargs, or idata.",
            "idata",
            "sample_kwargs",
        )
    if draws is not None and not {"empirical", "posterior"} & set(chosen):
        raise ValueError("draws has no effect without 'empirical' or 'posterior' in modes.")
    options.require_an_effect((*chosen, source))

    with Loop.open(options) as loop:
        result = _study(*_set_up(data, model, options, loop), options, loop)
    loop.warn()
    return result


def _set_up(
    data: RVData, model: pm.Model, options: CalibrationOptions, loop: Loop
) -> tuple[Procedure, Source]:
    """What analyses each data set, and where their true parameters come from."""
    detector, generating = shared.models(data, model, options, loop)
    modes, count = options.mode_names, options.datasets
    if options.source == "prior":
        try:
            require_drawable_prior(generating.null.model, generating.null.sample)
        except ValueError as error:
            raise ValueError(
                "The data sets cannot be simulated from the prior. Pass source='empirical' or "
                f"'posterior'. {error}"
            ) from None
    SampleSize(count, _AVERAGE).require_within_limits(
        detector, len(modes), options.executor is not None
    )
    if "posterior" in modes:
        conditioned_model(detector.null, detector.training)  # refuses before any work
    own = generating if generating.detector is detector else GeneratingModel(detector)
    experiment, analysis = (
        Experiment(detector, own, options.refit_noise),
        replace(options, idata=None),
    )
    sources = {mode: shared.SOURCES[mode](own, analysis, loop) for mode in modes}
    truth = shared.SOURCES[options.source](generating, replace(options, draws=count), loop)
    return Procedure(experiment, sources), truth


def _with_own_series(detector: Detector, datasets: Replicates) -> Replicates:
    """Data sets with just the ancillary series that the detector reads; as observed, if missing."""
    given = detector.null.known | datasets.ancillary_series
    series = {
        name: np.broadcast_to(given[name], (len(datasets), *given[name].shape[1:]))
        for name in detector.null.ancillary_series
    }
    return replace(datasets, ancillary_series=series)


def _study(
    procedure: Procedure, truth: Source, options: CalibrationOptions, loop: Loop
) -> InferenceData:
    detector, seeds, count = procedure.experiment.detector, loop.seeds, options.datasets
    whole, observation = Experiment(detector, truth.generating), observe(detector, seeds)
    settings = provenance.settings(whole, loop, options.recorded())
    found = observation.detection
    loop.claim(lambda: (settings, provenance.probes(whole, found)))

    parameters = truth.draws(count, seeds.below("truth"))
    loop.add_warning(*observation.notices, *truth.notices)
    datasets = truth.generating.one_of_each(parameters.values, np.arange(count), seeds.rng("data"))
    finite = np.flatnonzero(np.isfinite(datasets.series).all(axis=1))
    if len(finite) < count / 2:
        raise ValueError(
            f"Only {len(finite)} of {count} simulated data sets are finite. Narrow the priors, or "
            "pass source='empirical'."
        )
    if len(finite) < count:
        loop.add_warning(Overflowed(count - len(finite), count))
        datasets = datasets.take(finite)
    real, datasets = (_with_own_series(detector, x) for x in (observation.batch, datasets))
    loop.apart("truth").claim(lambda: (settings, {"data sets": datasets.series[:, 0]}))
    peaks = detector(datasets)
    levels = np.concatenate([[found.statistic], peaks.statistic])
    results, posteriors = gathered(
        procedure, Replicates.join([real, datasets]), levels, options, loop
    )

    done = np.arange(len(next(iter(results.values())).p_values))
    if loop.interrupted:
        loop.add_warning(Interrupted(len(done), len(finite), "data sets"))
    attrs = provenance.attributes("calibration", whole, found, settings, loop)
    peaks = Peaks(peaks.statistic[done], peaks.frequency[done])
    stored = {
        "p_value": report.calibrated(results, found, options.draw_count).assign_attrs(attrs),
        "false_alarms": report.false_alarms(results),
        "simulated": report.simulated(results, datasets.take(done), peaks, posteriors),
        "true_parameters": storable(parameters.pooled(finite[done]).parameters),
        "observed_data": groups.observed_data(detector.data),
        "constant_data": groups.constant_data(detector.data),
    }
    return inference_data(stored, attrs)
