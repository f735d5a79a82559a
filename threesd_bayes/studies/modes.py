"""From the options that every study shares to its models and the sources of its modes."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import pymc as pm

from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.results.layout import MODES
from threesd_bayes.sources.base import Source
from threesd_bayes.sources.empirical import Empirical, Spread
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.sources.given import given_posterior
from threesd_bayes.sources.posterior import Posterior
from threesd_bayes.sources.prior import Prior
from threesd_bayes.sources.sampling import require_usable, sample_posterior
from threesd_bayes.sources.shuffle import Shuffle
from threesd_bayes.statistics.detector import OPTIONS, Detector

Options = Mapping[str, Any]
"""The arguments of a study by name."""


def checked_modes(modes: Any) -> tuple[str, ...]:
    """One mode or several, as a tuple."""
    chosen = tuple(modes) if isinstance(modes, list | tuple) else (modes,)
    if not chosen or any(mode not in tuple(MODES) for mode in chosen):
        raise ValueError(f"modes must name one or more of {tuple(MODES)}; got {modes!r}.")
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"modes lists a mode twice: {modes!r}. Name each once.")
    return chosen


def spread(options: Options) -> Spread:
    """That of empirical mode."""
    return Spread(options["empirical_prior"], options["empirical_width"])


def require_an_effect(options: Options, modes: Sequence[str]) -> None:
    """Refuse an option that belongs to a mode which is not run."""
    needs = {
        "idata": ("posterior", options["idata"] is not None),
        "sample_kwargs": ("posterior", options["sample_kwargs"]),
        "log_densities": ("posterior", options.get("log_densities")),
        "empirical_prior or empirical_width": ("empirical", spread(options) != Spread()),
    }
    for name, (mode, given) in needs.items():
        if given and mode not in modes:
            raise ValueError(f"{name} has no effect without {mode!r} in modes. Add it there.")


def models(options: Options, loop: Loop) -> tuple[Detector, GeneratingModel]:
    """What detects, and what is simulated."""
    data, generator = options["data"], options["generator"]
    if generator is not None and not isinstance(generator, pm.Model):
        raise TypeError(f"generator must be a pm.Model, not {type(generator).__name__}.")
    # A mismatch inflates the residuals, which standardizing would hide (the paper's Section 6.2).
    raw = generator is not None and generator.free_RVs
    automatic = {"periodogram": "lomb-scargle" if raw else "whitened"}
    automatic |= {"standardize": None if raw else "model"}  # type: ignore[dict-item]
    own = {name: options[name] for name in OPTIONS}
    own |= {name: value for name, value in automatic.items() if own[name] == "auto"}
    with loop.progress("reading the model"):
        detector = Detector(data, options["model"], **own)
        if generator is None:
            return detector, GeneratingModel(detector)
        return detector, GeneratingModel(Detector(data, generator, **own | {"latent_noise": None}))


def posterior(generating: GeneratingModel, options: Options, loop: Loop) -> Posterior:
    """From ``idata``, which is checked at once, or else from MCMC when it is first needed."""
    count, settings = options["draws"], options["sample_kwargs"] or {}
    if options["idata"] is None:
        require_usable(settings, generating.detector.null.model)
        seeds = loop.seeds.below("sampler")
        sample = partial(sample_posterior, generating, count, settings, seeds, loop.progressbar)
        return Posterior(generating, partial(loop.remember, "posterior", sample))
    groups, notices = given_posterior(generating.detector, options["idata"])
    loop.add_warning(*notices)
    source = Posterior(generating, lambda: groups)
    source.draws(count, loop.seeds)
    return source


SOURCES: dict[str, Callable[[GeneratingModel, Options, Loop], Source]] = {
    "prior": lambda generating, options, loop: Prior(generating),
    "empirical": lambda generating, options, loop: Empirical(generating, spread(options)),
    "posterior": posterior,
    "shuffle": lambda generating, options, loop: Shuffle(generating.detector),
}
