"""From the options that every study shares to its models and the sources of its modes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pymc as pm

from threesd_bayes.data import RVData
from threesd_bayes.model.null.parameterization import Parameterization
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.montecarlo.sources.base import Source
from threesd_bayes.montecarlo.sources.generating import GeneratingModel, MendedModel
from threesd_bayes.montecarlo.sources.given import given_posterior
from threesd_bayes.montecarlo.sources.posterior import Posterior
from threesd_bayes.montecarlo.sources.sampling import require_usable, sample_posterior
from threesd_bayes.montecarlo.sources.simulated import Empirical, Prior, Shuffle
from threesd_bayes.statistics.default_test import detector_for
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.studies.options import StudyOptions


def models(
    data: RVData,
    model: pm.Model | Parameterization,
    options: StudyOptions,
    loop: Loop,
    raw_power: bool = False,
) -> tuple[Detector, GeneratingModel]:
    """The model that detects, and the model that is simulated.

    With ``raw_power``, the defaults are those for a mismatch, even where there is no generator.
    """
    generator = options.generator
    if generator is not None and not isinstance(generator, pm.Model):
        raise TypeError(f"generator must be a pm.Model, not {type(generator).__name__}.")
    # A mismatch inflates the residuals, which standardizing would hide (the paper's Section 6.2).
    raw_power = raw_power or (generator is not None and bool(generator.free_RVs))
    with loop.progress("reading the model"):
        detector = detector_for(data, model, options, raw_power)
        simulated = detector
        if generator is not None:
            simulated = Detector(data, generator, replace(detector.options, latent_noise=None))
        if options.idata is None:  # a given posterior is of the data as they stand
            simulated = simulated.without_outliers(sampled=options.samples_the_posterior)
    mended = generator is None and simulated is not detector
    return detector, (MendedModel if mended else GeneratingModel)(simulated)


def posterior(generating: GeneratingModel, options: StudyOptions, loop: Loop) -> Posterior:
    """Posterior mode: from ``idata``, checked at once, or else from MCMC when first needed."""
    count, settings = options.draw_count, options.sample_kwargs or {}
    if options.idata is None:
        require_usable(settings, generating.null.model)
        seeds = loop.seeds.below("sampler")
        sample = partial(sample_posterior, generating, count, settings, seeds, loop.progressbar)
        return Posterior(generating, partial(loop.remember, "posterior", sample))
    groups, notices = given_posterior(generating.detector, options.idata)
    loop.add_warning(*notices)
    source = Posterior(generating, lambda: groups)
    source.draws(count, loop.seeds)
    return source


SOURCES: dict[str, Callable[[GeneratingModel, StudyOptions, Loop], Source]] = {
    "prior": lambda generating, options, loop: Prior(generating),
    "empirical": lambda generating, options, loop: Empirical(generating, options.spread),
    "posterior": posterior,
    "shuffle": lambda generating, options, loop: Shuffle(generating.detector),
}
"""What sets up each mode. Nothing else tells the modes apart by name."""
