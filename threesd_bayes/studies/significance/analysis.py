"""One data set through both algorithms, in each mode that was asked for."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from threesd_bayes.compat import InferenceData, inference_data
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.montecarlo import loop as loops
from threesd_bayes.montecarlo.algorithm import Outcome, p_value
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.montecarlo.sample_size import SampleSize
from threesd_bayes.montecarlo.tails import Tail
from threesd_bayes.results import groups, provenance
from threesd_bayes.sources.base import Source
from threesd_bayes.statistics.detection import Observation, observe
from threesd_bayes.studies import modes
from threesd_bayes.studies.modes import Options
from threesd_bayes.studies.significance import adequacy, remarks
from threesd_bayes.words.runs import Interrupted

_RECORDED = (
    *("draws", "replicates", "tail", "tail_budget", "tail_floor", "precision"),
    *("empirical_prior", "empirical_width"),
)


def open_loop(options: Options) -> AbstractContextManager[Loop]:
    """The run that these arguments ask for."""
    return Loop.open(**{name: options[name] for name in loops.OPTIONS})


@dataclass(frozen=True, eq=False)
class Findings:
    """A result, and what it was made from."""

    observation: Observation
    outcomes: dict[str, Outcome]
    idata: InferenceData


@dataclass(frozen=True, eq=False)
class Analysis:
    """A call of `significance`, checked and set up."""

    experiment: Experiment
    sources: dict[str, Source]
    sample_size: SampleSize
    tail: Tail
    settings: dict[str, Any]
    densities: tuple[str, ...]
    """The groups of log densities to store for the posterior."""

    @classmethod
    def of(cls, options: Options, loop: Loop, threshold: float | None = None) -> "Analysis":
        """From every argument of `significance`. A count may stop once ``threshold`` is decided."""
        chosen, sampling = modes.checked_modes(options["modes"]), options["sample_kwargs"] or {}
        sample_size = SampleSize(
            options["draws"], options["replicates"], options["precision"], threshold
        )
        tail = Tail(options["tail"], options["tail_budget"], options["tail_floor"])
        modes.require_an_effect(options, chosen)
        if options["idata"] is not None and sampling:
            raise ValueError("With idata= nothing is sampled. Remove sample_kwargs, or idata.")

        experiment = Experiment(*modes.models(options, loop), options["refit_noise"])
        sample_size.require_within_limits(
            experiment.detector, len(chosen), options["executor"] is not None
        )
        sources = {
            mode: modes.SOURCES[mode](experiment.generating, options, loop) for mode in chosen
        }
        for source in sources.values():
            tail.require_possible(replace(experiment, generating=source.generating), sample_size)

        own = {"modes": chosen, **{name: options[name] for name in _RECORDED}}
        own |= {"posterior_given": options["idata"] is not None, "sample_kwargs": sampling}
        own |= {} if threshold is None else {"threshold": threshold}
        densities = ("log_likelihood", "log_prior") if options["log_densities"] else ()
        settings = provenance.settings(experiment, loop, own)
        return cls(experiment, sources, sample_size, tail, settings, densities)

    def run(self, loop: Loop) -> Findings:
        """Algorithm 1 on the data, and Algorithm 2 for each mode."""
        experiment, generating = self.experiment, self.experiment.generating
        with loop.progress("fitting the data (the first call compiles)"):
            observation = observe(experiment.detector, loop.seeds)
        loop.claim(lambda: (self.settings, self._probes(observation)))
        loop.add_warning(*observation.notices)

        outcomes: dict[str, Outcome] = {}
        with loop.catch_interrupt(outcomes):
            for mode, source in self.sources.items():
                own, level = (
                    replace(experiment, generating=source.generating),
                    observation.detection.statistic,
                )
                outcomes[mode] = p_value(
                    mode, own, source, level, self.sample_size, self.tail, loop
                )
                if loop.interrupted:
                    raise KeyboardInterrupt
            loop.add_warning(*adequacy.misfits(generating, loop.seeds.rng("adequacy")))
            loop.add_warning(*adequacy.prior_conflicts(generating))
            loop.add_warning(*adequacy.absorbed_peak(experiment.detector, observation))
        if loop.interrupted:
            finished = sum(len(outcome.sample.draws) for outcome in outcomes.values())
            loop.add_warning(
                Interrupted(finished, self.sample_size.draws * len(self.sources), "draws")
            )
        return Findings(observation, outcomes, self._result(observation, outcomes, loop))

    def _probes(self, observation: Observation) -> dict[str, Array]:
        probes = provenance.probes(self.experiment, observation.detection)
        if self.settings["posterior_given"]:
            values = self.sources["posterior"].draws(self.sample_size.draws, Seeds(0)).values
            probes["idata"] = np.array([values[name].sum() for name in sorted(values)], float)
        return probes

    def _result(
        self, observation: Observation, outcomes: Mapping[str, Outcome], loop: Loop
    ) -> InferenceData:
        experiment, found = self.experiment, observation.detection
        attrs = provenance.attributes("significance", experiment, found, self.settings, loop)
        rows = {
            mode: groups.p_value_row(observation, outcome) | remarks.columns(found, outcomes, mode)
            for mode, outcome in outcomes.items()
        }
        stored = {"p_value": groups.over_modes(rows).assign_attrs(attrs)}
        stored |= groups.of_the_data(experiment.detector, observation)
        for mode, outcome in outcomes.items():
            stored |= groups.of_a_mode(mode, outcome)
        if "posterior" in outcomes:
            draws, null = outcomes["posterior"].sample.draws, experiment.generating.detector.null
            # A sampler's own log likelihood is not one value a point if the noise is correlated.
            names = {*self.densities, *({"log_likelihood"} & set(draws.alongside))}
            stored |= groups.log_densities(null, draws, sorted(names))
        return inference_data(stored, attrs)
