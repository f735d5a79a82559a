"""One data set through both algorithms, in each mode that was asked for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.data import RVData
from threesd_bayes.model.identity import fingerprint
from threesd_bayes.model.null.parameterization import Parameterization
from threesd_bayes.montecarlo.algorithm import Outcome, p_values
from threesd_bayes.montecarlo.checkpoint import Probes
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.montecarlo.sample_size import SampleSize
from threesd_bayes.montecarlo.sources.base import Source
from threesd_bayes.montecarlo.tails import Tail
from threesd_bayes.results import provenance, tail_groups
from threesd_bayes.statistics.detection import Observation, observe
from threesd_bayes.studies import modes
from threesd_bayes.studies.options import SignificanceOptions, sample_size_of
from threesd_bayes.studies.significance import adequacy, assembly
from threesd_bayes.studies.significance.assembly import assemble
from threesd_bayes.words.notice import OptionError
from threesd_bayes.words.runs import Interrupted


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
    options: SignificanceOptions

    @classmethod
    def of(
        cls,
        data: RVData,
        model: pm.Model | Parameterization,
        options: SignificanceOptions,
        loop: Loop,
        threshold: float | None = None,
        raw_power: bool = False,
    ) -> "Analysis":
        """Check the options and set up the models. A count stops once ``threshold`` is decided.

        ``raw_power`` is as in `modes.models`.
        """
        chosen = options.mode_names
        tail = Tail(options.tail, options.tail_budget, options.tail_floor)
        options.require_an_effect(chosen)
        if options.idata is not None and options.sample_kwargs:
            raise OptionError(
                "With idata= nothing is sampled. Remove sample_kwargs, or idata.",
                "idata",
                "sample_kwargs",
            )

        models = modes.models(data, model, options, loop, raw_power)
        experiment = Experiment(*models, options.refit_noise)
        sample_size = sample_size_of(options, tail, experiment, threshold)
        distributed = options.executor is not None
        sample_size.require_within_limits(experiment.detector, len(chosen), distributed)
        sources = {
            mode: modes.SOURCES[mode](experiment.generating, options, loop) for mode in chosen
        }
        for source in sources.values():
            tail.require_possible(experiment.fed_by(source), sample_size)

        own = options.recorded()
        own |= {} if threshold is None else {"threshold": threshold}
        settings = provenance.settings(experiment, loop, own)
        return cls(experiment, sources, sample_size, tail, settings, options)

    def run(self, loop: Loop) -> Findings:
        """Algorithm 1 on the data, and Algorithm 2 for each mode."""
        experiment, generating = self.experiment, self.experiment.generating
        with loop.progress("fitting the data (the first call compiles)"):
            observation = observe(experiment.detector, loop.seeds)
        loop.claim(lambda: (self.settings, self._probes(observation)))
        loop.add_warning(*observation.notices)

        outcomes: dict[str, Outcome] = {}
        found = observation.detection
        level, higher = found.statistic, found.higher_periods
        with loop.catch_interrupt(outcomes):
            each = p_values(experiment, self.sources, level, self.sample_size, self.tail, loop)
            for mode, outcome in each:
                outcomes[mode] = outcome
                if loop.interrupted:
                    raise KeyboardInterrupt
            peak = None if experiment.mismatched else 1 / np.append(higher, found.period)[0]
            loop.add_warning(*adequacy.misfits(generating, loop.seeds.rng("adequacy"), peak))
            loop.add_warning(*adequacy.prior_conflicts(generating))
        if loop.interrupted:
            finished = sum(x.sample.count.samples for x in outcomes.values())
            finished //= self.sample_size.replicates
            loop.add_warning(
                Interrupted(finished, self.sample_size.draws * len(self.sources), "draws")
            )
        further: dict[str, xr.Dataset] = {}
        whole = self.sample_size.threshold is None  # a step of a search is to be quick
        for mode, outcome in outcomes.items():
            further |= tail_groups.of_a_mode(mode, outcome, with_priors=whole)
        if len(higher):
            periods = {"period": ("rank", higher, {"units": "d"})}
            further["higher_peaks"] = xr.Dataset(periods, {"rank": 1 + np.arange(len(higher))})
        idata = assemble(
            experiment,
            self.options,
            observation,
            outcomes,
            attrs=provenance.attributes("significance", experiment, found, self.settings, loop),
            columns={mode: assembly.columns(found, outcomes, mode) for mode in outcomes},
            further_groups=further,
        )
        return Findings(observation, outcomes, idata)

    def _probes(self, observation: Observation) -> Probes:
        probes = provenance.probes(self.experiment, observation.detection)
        if self.options.idata is not None:
            values = self.sources["posterior"].draws(self.options.draw_count, Seeds(0)).values
            probes["idata"] = fingerprint(values)
        return probes
