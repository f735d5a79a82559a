"""Algorithm 2 of Sulis et al. (2022), in each mode."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from threesd_bayes.core.pvalue import PValue
from threesd_bayes.core.tails.draws import TailDraws
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.montecarlo.sample import Sample, continued, simulated, until_decided
from threesd_bayes.montecarlo.sample_size import SampleSize
from threesd_bayes.montecarlo.sources.base import Source
from threesd_bayes.montecarlo.tails import Tail
from threesd_bayes.words.remarks import CutShort
from threesd_bayes.words.runs import Imprecise

_ROUNDS = 5
"""Fresh runs, each at least twice as large as the last, that may be tried for a precision."""


class Outcome(NamedTuple):
    """A p-value, and the replicates behind it."""

    p: PValue
    sample: Sample

    @property
    def tail_draws(self) -> TailDraws:
        """The parameter draws behind the p-value."""
        p, sample = self
        if p.tail_draws is not None:
            return p.tail_draws
        # A bound of splitting that kept no particles knows nothing of the draws.
        per_draw = p.per_draw * (not p.is_bound)
        return TailDraws.of(
            sample.draws.values, per_draw, p.exceedances, sample.effective(per_draw)
        )


def p_value(
    mode: str,
    experiment: Experiment,
    source: Source,
    level: float,
    sample_size: SampleSize,
    tail: Tail,
    loop: Loop,
) -> Outcome:
    """How often the null model gives a statistic of ``level`` or more, in one mode."""

    def once(sample_size: SampleSize, loop: Loop) -> Outcome:
        stop, count = sample_size.stop, sample_size.draws
        if stop is not None:
            count = int(min(stop.fewest, source.available))
        # Rows 3, 4, 10 and 13 draw the parameters, and rows 5 to 16 simulate and test.
        draws = source.draws(count, loop.seeds.below("draws"))
        sample = simulated(mode, experiment, source, draws, level, sample_size.replicates, loop)
        if stop is not None:
            sample = continued(mode, sample, stop, loop)
        with loop.catch_interrupt(sample.draws):
            if not loop.interrupted:  # rows 17 to 19
                return Outcome(tail(sample, sample_size, loop.below("tail")), sample)
        return Outcome(replace(sample.count, caveats=(CutShort(),)), sample)

    found = once(sample_size, loop.below(mode, 0))
    with loop.catch_interrupt(found):
        for attempt in range(1, 1 + _ROUNDS):
            if loop.interrupted or sample_size.meets(found.p):
                break
            if (larger := sample_size.larger(found.p, source.available)) is None:
                break
            sample_size, again = larger, once(larger, loop.below(mode, attempt))
            found = max(found, again, key=lambda outcome: outcome.sample.statistic.size)

    loop.add_warning(*source.notices, *found.sample.notices)
    if sample_size.precision is not None and not sample_size.meets(found.p):
        loop.add_warning(Imprecise(mode, found.p.mcse / found.p.value, sample_size.precision))
    return found


def p_values(
    experiment: Experiment,
    sources: Mapping[str, Source],
    level: float,
    sample_size: SampleSize,
    tail: Tail,
    loop: Loop,
) -> Iterator[tuple[str, Outcome]]:
    """Each mode's outcome. A peak that fails a threshold in one is followed no further in any."""
    if (stop := sample_size.stop) is None or (threshold := stop.threshold) is None:
        for mode, source in sources.items():
            own = experiment.fed_by(source)
            yield mode, p_value(mode, own, source, level, sample_size, tail, loop)
        return
    samples = until_decided(experiment, sources, level, stop, loop)
    failed = any(x.is_settled and not x.count.passes(threshold) for x in samples.values())
    for mode, sample in samples.items():
        method = Tail("count") if failed and not tail.asks_for_depth else tail
        p = method(sample, sample_size, loop.below(mode, 0, "tail"))
        failed = failed or not (p.is_bound or p.passes(threshold))
        loop.add_warning(*sample.source.notices, *sample.notices)
        yield mode, Outcome(p, sample)
