"""False-alarm and detection rates of the three modes, astropy and kepmodel, on the same data.

    python -m benchmarks.false_alarms [ROW ...] --results FOLDER

Each row's p-values are kept in the folder, and a row that is there already is not run again. The
tables, of all rows in the folder, are printed and written to its ``tables.md``.
"""

import argparse
import time
from pathlib import Path

import numpy as np

from benchmarks import false_alarms_peers as peers
from benchmarks.false_alarms_scenarios import SCENARIOS
from benchmarks.false_alarms_tables import MODES, tables
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.montecarlo.stopping import Stop
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.studies.calibration.procedure import Procedure, among
from threesd_bayes.studies.modes import SOURCES
from threesd_bayes.studies.options import StudyOptions

FULL, SCREEN = Stop(10, 999), Stop(10, 299)
DRAWS = 30
GROUP = 150
"""Data sets that share a model. They have a like scatter, on which the default priors depend."""
SHARED = 25
"""Replicates of prior mode per data set."""


def _own_p_values(procedure, mode, datasets, levels, has_planet, seeds):
    """A planet is first screened: with no exceedance it is found, whatever further ones give."""
    draws, p_values = (
        procedure.sources[mode].draws_of_each(
            procedure.experiment.detector.mended(datasets), DRAWS, seeds.below("draws")
        ),
        np.empty(len(levels)),
    )

    def count(chosen, stop):
        index, own = np.flatnonzero(chosen), seeds.below(stop.most)
        part = datasets.take(index), [draws[i] for i in index], levels[index]
        counts = procedure.counts(mode, *part, stop, own)
        p_values[index] = counts.smoothed(own.rng("cells"))
        return (counts.exceedances > 0) & (counts.stopped == 0)

    open_question = ~has_planet
    if has_planet.any():
        open_question[has_planet] = count(has_planet, SCREEN)
    if open_question.any():
        count(open_question, FULL)
    return p_values, np.array([each.method for each in draws])


def our_p_values(scenario, series, has_planet, seeds, modes=MODES, group_size=GROUP):
    """For series (K, N): the statistic, each mode's p-value, and how each posterior was found."""
    found = {name: np.empty(len(series)) for name in ("statistic", *modes)}
    found["posterior_method"] = np.full(len(series), "", dtype="U20")
    order = np.argsort(peers.residuals(scenario.columns, series).std(axis=1))
    for number, group in enumerate(np.array_split(order, -(-len(order) // group_size))):
        data = scenario.data(series[group[len(group) // 2]])
        detector = Detector(
            data,
            scenario.model(data),
            DetectorOptions(frequency=scenario.frequency, test=scenario.test),
        )
        experiment = Experiment(detector, GeneratingModel(detector))
        with Loop.open(options := StudyOptions()) as loop:
            sources = {m: SOURCES[m](experiment.generating, options, loop) for m in modes}
        procedure = Procedure(experiment, sources)
        datasets = Replicates(series[group], {}, None)
        found["statistic"][group] = levels = experiment.detector(datasets)[0]
        for mode in modes:
            own = seeds.below(number, mode)
            if mode == "prior":
                pool = procedure.shared_statistics(mode, SHARED * len(group), own)
                found[mode][group] = among(pool, levels).smoothed(own.rng("cells"))
                continue
            arguments = datasets, levels, has_planet[group], own
            found[mode][group], methods = _own_p_values(procedure, mode, *arguments)
            if mode == "posterior":
                found["posterior_method"][group] = methods
    return found


def peer_p_values(scenario, series):
    """The same for astropy and kepmodel."""
    rows = []
    for rv in series:
        columns = peers.linear_terms(scenario, rv)
        arguments = scenario, rv, columns
        rows.append((peers.astropy_p_value(*arguments), *peers.kepmodel_p_value(*arguments)))
    return dict(zip(("astropy", "kepmodel", "kepmodel_converged"), np.array(rows).T, strict=True))


def run_row(name, nulls, planets, seed):
    """Every method's p-value on the data sets of one scenario."""
    scenario, seeds, start = SCENARIOS[name](), Seeds(seed).below(name), time.process_time()
    without = scenario.draw(seeds.rng("nulls"), nulls)
    series = np.concatenate([without, scenario.planets(seeds.rng("planets"), planets)])
    has_planet = np.arange(len(series)) >= nulls
    found = peer_p_values(scenario, series) | our_p_values(scenario, series, has_planet, seeds)
    return found | {"has_planet": has_planet, "seed": seed, "seconds": time.process_time() - start}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(SCENARIOS)}")
    parser.add_argument("--results", type=Path, required=True, help="a folder for the p-values")
    parser.add_argument("--nulls", type=int, default=1000, help="data sets without a planet")
    parser.add_argument("--planets", type=int, default=200, help="data sets with one")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    if unknown := set(args.rows) - set(SCENARIOS):
        parser.error(f"unknown rows {sorted(unknown)}; choose from {', '.join(SCENARIOS)}")
    if args.nulls < 100 or args.planets < 1:
        parser.error("a rate of 1% needs --nulls 100 or more, and a detection rate --planets 1")

    paths = {name: args.results / f"{name}.npz" for name in SCENARIOS}
    for path in filter(Path.exists, paths.values()):
        with np.load(path) as row:
            made = (~row["has_planet"]).sum(), row["has_planet"].sum(), row["seed"]
        if made != (args.nulls, args.planets, args.seed):
            parser.error(f"{path} has other --nulls, --planets or --seed; use another folder")
    args.results.mkdir(parents=True, exist_ok=True)
    for name in args.rows or SCENARIOS:
        if not paths[name].exists():
            np.savez(paths[name], **run_row(name, args.nulls, args.planets, args.seed))
    text = tables({name: dict(np.load(path)) for name, path in paths.items() if path.exists()})
    (args.results / "tables.md").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
