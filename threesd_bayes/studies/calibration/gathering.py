"""Every data set through the procedure: in blocks, and then one by one where MCMC is due."""

from dataclasses import replace
from functools import partial

import numpy as np

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.montecarlo.loop import Arrays, Loop
from threesd_bayes.montecarlo.sample_size import effort_for
from threesd_bayes.montecarlo.sources.base import DatasetDraws
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.montecarlo.sources.posterior import MCMC
from threesd_bayes.studies import modes
from threesd_bayes.studies.calibration.procedure import (
    POSTERIOR_COLUMNS,
    Counts,
    DatasetBlock,
    Procedure,
    among,
)
from threesd_bayes.studies.calibration.report import ModeCalibration
from threesd_bayes.studies.options import StudyOptions
from threesd_bayes.words import runs
from threesd_bayes.words.notice import Notice

_BLOCK = 125
"""Data sets in a task, which share batches of replicates and one pool of prior draws."""
_MCMC_WITHOUT_NOTICE = 5
"""More data sets than this that need MCMC take minutes, so the user is told."""


def gathered(
    procedure: Procedure, everything: Replicates, levels: Array, options: StudyOptions, loop: Loop
) -> tuple[dict[str, ModeCalibration], Arrays]:
    """What each mode gave, and how each posterior was found. The real data are member 0.

    After Ctrl-C, both end with the last data set before which all were finished.
    """
    count = len(everything) - 1
    parts = [np.arange(1), *(1 + part for part in blocks(count, min(_BLOCK, count // 4)))]
    effort = effort_for(procedure.experiment.detector)
    shared = max(effort.shared, -(-effort.quoted.fewest // count))
    draws = options.draws or (
        options.draw_count if "posterior" in procedure.sources else effort.draws
    )
    tasks = [
        DatasetBlock(everything.take(x), levels[x], effort.simulated, draws, shared * len(x))
        for x in parts
    ]
    quoted = replace(effort.quoted, fewest=0)
    tasks[0] = tasks[0]._replace(stop=quoted, draws=options.draw_count, shared=0)
    sizes = [0, *map(len, parts[1:])]
    results = loop.map("data sets", procedure, tasks, sizes=sizes, keep=lambda done: len(done) > 1)
    found = {name: np.concatenate([result[name] for result in results]) for name in results[0]}
    finished = 1 + sum(sizes[: len(results)])

    if "posterior" in procedure.sources:
        due = np.flatnonzero(found["posterior_method"] == MCMC).tolist()
        single = {
            i: tasks[i > 0]._replace(datasets=everything.take(np.array([i])), levels=levels[[i]])
            for i in due
        }
        _sample_each(procedure, single, found["posterior"], options, loop)
        finished = min([finished, *(i for i in due if not found["posterior"][i].any())])
    if finished < 2:
        raise KeyboardInterrupt

    calibrations, rest = {}, slice(1, finished)
    for mode, source in procedure.sources.items():
        counts = Counts(*found[mode].T) if source.depends_on_data else among(found[mode], levels)
        p_values = counts.take(rest).smoothed(loop.seeds.rng(mode, "cells"))
        calibrations[mode] = ModeCalibration(
            counts.take(slice(1)), counts.take(rest), p_values, not source.depends_on_data
        )
    return calibrations, {name: found[name][rest] for name in POSTERIOR_COLUMNS if name in found}


def _count(procedure: Procedure, task: tuple[DatasetBlock, DatasetDraws], seeds: Seeds) -> Arrays:
    (datasets, levels, stop, *_), draws = task
    return vars(procedure.counts("posterior", datasets, [draws], levels, stop, seeds))


def _sample_each(
    procedure: Procedure,
    due: dict[int, DatasetBlock],
    counts: Array,
    options: StudyOptions,
    loop: Loop,
) -> None:
    """Fill in rows of ``counts`` by MCMC on each data set, just as `significance` would run it."""
    if loop.interrupted or not due:
        return
    if len(due) > _MCMC_WITHOUT_NOTICE:
        loop.add_warning(runs.SlowPosteriors(len(due), len(counts)))
    doubts: list[Notice] = []
    detector = procedure.experiment.detector
    with loop.catch_interrupt(counts), loop.progress("MCMC", len(due)) as advance:
        for number, block in due.items():
            own = replace(loop.below("mcmc", number), progressbar=False)
            generating = GeneratingModel(detector.rebuilt_on(block.datasets))
            source = modes.posterior(generating, replace(options, idata=None), own)
            values = source.draws(block.draws, own.seeds).values
            order = own.seeds.rng("order").permutation(block.draws)
            draws = DatasetDraws({name: values[name][order] for name in generating.needs})
            (found,) = own.map("posterior", partial(_count, procedure), [(block, draws)])
            counts[number] = np.concatenate([found[name] for name in Counts.__annotations__])
            doubts += source.notices[:1]
            advance(1)
    if doubts:
        loop.add_warning(runs.DoubtfulPosteriors(len(doubts), str(doubts[0])))
