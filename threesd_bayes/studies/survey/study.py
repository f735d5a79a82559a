"""`survey`: search many stars, and hold the false discovery rate over all of them."""

import inspect
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.stats import false_discovery_control

from threesd_bayes.arguments import fraction
from threesd_bayes.core.arrays import Array
from threesd_bayes.model.identity import fingerprint
from threesd_bayes.model.star import star_model
from threesd_bayes.montecarlo.loop import Loop, RunOptions
from threesd_bayes.montecarlo.workers import as_executor
from threesd_bayes.planets.known import PlanetTable, read_planets
from threesd_bayes.results.survey import SurveyResult
from threesd_bayes.studies.limits_curve import minimum_mass, solar_masses
from threesd_bayes.studies.options import SignificanceOptions
from threesd_bayes.studies.search import search
from threesd_bayes.studies.survey.running import StarOutcome, StarTask, run_stars
from threesd_bayes.studies.survey.stars import READING, Star, listed_stars
from threesd_bayes.words.runs import Interrupted
from threesd_bayes.words.studies import FailedStars


def q_values(p_values: Array, stars: Array) -> Array:
    """The q-values (S,) of all steps of all searches, each star's in the order of its search.

    A step exists only because the earlier ones passed, so it takes the highest p-value of its star
    so far. A star then has a j-th false claim at level x with a chance of x**j at most. These
    p-values go through the procedure of Benjamini and Hochberg (1995), in which every step counts
    as a test, the rejected ones too. It stays valid where a p-value is only an upper bound.
    """
    if not len(p_values):
        return np.empty(0)
    return false_discovery_control(pd.Series(p_values).groupby(stars).cummax().to_numpy())


_ALWAYS = dict(
    star=str, step=int, known=bool, period=float, p_value=float, upper_bound=bool, accepted=bool
)
"""The columns that the table has even if no star was searched."""


def _keywords(function: Callable, leading: int) -> set[str]:
    """The names that a function takes after its leading arguments."""
    parameters = list(inspect.signature(function).parameters.values())[leading:]
    return {x.name for x in parameters if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)}


_OF_SEARCH = (_keywords(search, 2) | {x.name for x in fields(SignificanceOptions)}) - {
    "idata",
    "generator",
    "peak",
    *(x.name for x in fields(RunOptions)),
}


class Survey(SurveyResult):
    """The outcome of `survey`.

    Attributes
    ----------
    signals : pandas.DataFrame
        The rows of each star's `search`, the last and rejected peak included, in the order of the
        stars. It has these further columns.

        ``star``, ``step``
            The star's name, and the row's number in its search.
        ``q_value``
            Of the signals with a q-value up to this one, the share that is expected to be false.
            NaN for a known planet, which is no discovery. ``q_upper_bound`` is True if it rests on
            a p-value that is only a bound, and so is one too.
        ``minimum_mass``
            In Earth masses, if any star has a ``stellar_mass``.
    failures : dict
        By name, the reason why a star could not be searched. It has no rows, and is not counted.
    warnings : dict
        By name, the list of what was said of a star while it was read, modelled and searched.
    seeds : dict
        By name, the ``random_seed`` with which `search` repeats a star's rows.
    random_seed : int
        The seed of the whole survey.
    partial : bool
        Whether Ctrl-C cut the survey short. The q-values are then those of the finished stars.
    """


def survey(
    stars: Any,
    model: Callable[..., pm.Model] = star_model,
    threshold: float = 0.01,
    executor: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    *,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    **options: Any,
) -> Survey:
    """Search each of many stars, and give every signal a q-value over the whole survey.

    Parameters
    ----------
    stars : dict, list of paths, table or path
        A dict maps each name to an `RVData`, to a path, or to a dict of ``path`` (or ``data``) and
        the star's own options. Paths in a list are named by their stems. A pandas or astropy table
        has the columns ``star`` and ``path``, and one for each option; an empty cell takes the
        shared value. A path names such a table as CSV, or one file with every star's velocities.
    model : callable, default `star_model`
        ``model(data)`` builds a star's null model.
    threshold : float, default 0.01
        As in `search`. No p-value is followed much below it, so with M stars and R accepted
        signals the q-values are about ``threshold * (M + R) / R`` at best.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the stars, each on one core. By default there is a process for each core. The answer
        depends neither on the workers nor on the order of the stars.
    checkpoint : path, optional
        A file that keeps each finished star, so that the same call goes on where it stopped. Stars
        may be added. A star that failed, or whose data or model changed, is searched again.
    random_seed : int or Generator, optional
        Each star's seed is made from this and its name.
    progressbar : bool, default True
        Whether to show how many stars are done.
    **options
        For every star that has no value of its own: ``stellar_mass`` in solar masses,
        ``bin_nightly=True``, and the keywords of `read_rv`, of ``model`` (such as
        ``rotation_period``, in days) and of `search`. ``frequency`` may be a function of the data.
        ``planets`` is one table for all stars, as `read_planets` takes it, and each star gets the
        rows that have its name.

    Returns
    -------
    Survey
        With the table ``signals``, and the ``failures`` and ``warnings`` of the stars. After
        Ctrl-C, it holds the stars that were finished, and ``partial`` is True.

    Examples
    --------
    >>> found = survey("stars.csv", checkpoint="survey.sqlite", random_seed=1)
    >>> found.signals.query("accepted and q_value <= 0.05")
    """
    if isinstance(model, pm.Model) or not callable(model):
        raise TypeError(
            "model must be a function that builds each star's model from its data, such as "
            f"sd.star_model or sd.null_model; got {type(model).__name__}."
        )
    shared = {"threshold": fraction("threshold", threshold)} | options
    reading = {name: shared.pop(name) for name in READING & set(shared)}
    of_model = _keywords(model, 1)
    known = {"stellar_mass", "bin_nightly", *of_model, *_OF_SEARCH}
    if unknown := sorted(set(shared) - known):
        raise TypeError(f"Unknown options {unknown}. See `survey` and `search` for the others.")
    listed, executor = listed_stars(stars, reading, known), as_executor(executor)
    catalogue = _catalogue(shared.pop("planets", None), listed)

    run = RunOptions(random_seed=random_seed, progressbar=progressbar, checkpoint=checkpoint)
    with Loop.open(run) as loop:
        settings, common = (
            {"study": "survey", "random_seed": loop.seeds.root},
            _OF_SEARCH & set(shared),
        )
        loop.claim(lambda: (settings, {name: fingerprint(shared[name]) for name in sorted(common)}))
        seeds = {name: loop.seeds.integer("star", name) for name in listed}
        tasks, masses, said, outcomes = {}, {}, {}, {}
        for name, star in listed.items():
            own = {**shared, **star.options, "random_seed": seeds[name]}
            try:
                if catalogue and "planets" not in own and len(catalogue.rows_of(name)):
                    own["planets"] = catalogue.planets(name)
                if (mass := own.pop("stellar_mass", None)) is not None:
                    masses[name] = solar_masses(mass)
                tasks[name], said[name] = _task(star, model, own, of_model, checkpoint is not None)
            except Exception as error:
                outcomes[name] = StarOutcome.failed(error)
        outcomes |= run_stars(tasks, executor, loop)

    done = {name: outcomes[name] for name in listed if name in outcomes}
    failures = {name: outcome.failure for name, outcome in done.items() if outcome.failure}
    found = {name: outcome.unpacked() for name, outcome in done.items() if not outcome.failure}
    notes = {name: all_ for name, (_, own) in found.items() if (all_ := [*said[name], *own])}
    if failures:
        loop.add_warning(FailedStars(tuple(failures), len(listed)))
    if loop.interrupted:
        loop.add_warning(Interrupted(len(done), len(listed), "stars"))
    loop.warn()
    table = _joined({name: rows for name, (rows, _) in found.items()}, masses)
    return Survey(table, failures, notes, seeds, loop.seeds.root, loop.interrupted)


def _catalogue(planets: Any, names: Collection[str]) -> PlanetTable | None:
    """The known planets of all the stars."""
    if planets is None:
        return None
    if isinstance(planets, Mapping):
        raise TypeError(
            "planets= of a survey is one table, with a column hostname. A dict belongs to one "
            'star, as in stars={"K2-131": {"path": "k2-131.txt", "planets": {"b": Planet(...)}}}.'
        )
    catalogue = PlanetTable.of(planets)
    if not any(len(catalogue.rows_of(name)) for name in names):
        raise ValueError(
            f"The table of planets has none of the survey's stars, such as {next(iter(names))!r}. "
            "Name each star as its column hostname does."
        )
    return catalogue


def _task(
    star: Star,
    model: Callable[..., pm.Model],
    options: dict[str, Any],
    of_model: Collection[str],
    checkpointed: bool,
) -> tuple[StarTask, list[str]]:
    """A star's task, and the warnings of its reading. Workers then need no access to the files."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        data = star.read()
        nightly = options.pop("bin_nightly", False)
        if nightly not in (True, False):
            raise ValueError(f"bin_nightly must be True or False; got {nightly!r}.")
        data = data.bin_nightly() if nightly else data
    if not isinstance(options.get("planets"), Mapping | None):
        options["planets"] = read_planets(options["planets"])
    if callable(grid := options.get("frequency")):
        options["frequency"] = grid(data)
    for_model = {name: value for name, value in options.items() if name in of_model}
    # A model that takes the rotation period gives it to the flags itself.
    taken = {name for name in for_model if name not in _OF_SEARCH or name == "rotation_period"}
    for_search = {name: x for name, x in options.items() if name not in taken - {"random_seed"}}
    inputs = fingerprint((data, for_search)) if checkpointed else None
    task = StarTask(data, model, for_model, for_search, inputs)
    return task, [str(warning.message) for warning in caught]


def _joined(tables: Mapping[str, pd.DataFrame], masses: Mapping[str, float]) -> pd.DataFrame:
    """The stars' tables as one, with the q-values and the minimum masses."""
    if tables:
        table = pd.concat(tables, names=["star"]).reset_index("star").reset_index(drop=True)
    else:
        table = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in _ALWAYS.items()})
    blind, q = ~table["known"].to_numpy(bool), np.full(len(table), np.nan)
    q[blind] = q_values(table["p_value"].to_numpy()[blind], table["star"].to_numpy()[blind])
    table.insert(table.columns.get_loc("p_value") + 1, "q_value", q)
    if masses and tables:
        eccentricity = table["eccentricity"].fillna(0) if "eccentricity" in table else 0
        circular = (table["amplitude"] * np.sqrt(1 - eccentricity**2)).to_numpy()
        stellar: Any = table["star"].map(masses).to_numpy(float)
        table["minimum_mass"] = minimum_mass(table["period"].to_numpy(), circular, stellar)
    return table
