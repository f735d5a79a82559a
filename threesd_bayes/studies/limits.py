"""`detection_limits`: inject planets into replicates of the null model, and count those found."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from astropy import units as u
from numpy.typing import ArrayLike

from threesd_bayes.arguments import fraction, positive, whole_number
from threesd_bayes.compat import InferenceData, inference_data
from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.periodogram.grid import STRONG
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.data import RVData
from threesd_bayes.model.graph.batched import Values
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Arrays, Loop
from threesd_bayes.montecarlo.sample import Sample
from threesd_bayes.montecarlo.sample_size import MOST_REPLICATES, SampleSize, effort_for
from threesd_bayes.planets import kepler
from threesd_bayes.planets.user_priors import prior_table
from threesd_bayes.results import provenance
from threesd_bayes.results.reading import own_groups
from threesd_bayes.statistics.bayes_factor import PlanetEvidence
from threesd_bayes.statistics.default_test import detector_for
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import AUTO
from threesd_bayes.studies import limits_curve as curve
from threesd_bayes.studies.limits_planets import held_planets
from threesd_bayes.studies.options import SignificanceOptions, sized
from threesd_bayes.studies.significance import Analysis
from threesd_bayes.words import runs
from threesd_bayes.words import studies as words
from threesd_bayes.words.notice import OptionError

_PERIODS, _AMPLITUDES = 16, 12
"""The default grid: fine enough to draw a limit curve, and under 10,000 injections."""
_TASK = 256
"""Series in a task: enough to hide the cost of a call."""
_CHECKED = 10
"""Of so many orbits whose amplitude is bisected, one is also tried at the largest amplitude."""
_MOST_DRAWS = 5000
"""Up to this many, each replicate has a draw of its own. The critical value's error counts them as
independent, which they are not if they share draws and a rare draw carries the tail."""
_SOURCES = ("posterior", "empirical", "prior")
"""The modes whose replicates may take the planets, the most like the star first."""
_SAME_SIGNAL = 2.0
"""An alias counts as the injected planet if its period is within this factor. Any stretch of data
that covers a cycle places the period better than that, so no further point can undo a recovery."""
_FIXED = {
    "generator": None,
    "refit_noise": True,
    "precision": None,
    "tail": "count",
    "log_densities": False,
}
"""Options of `significance` that can have no other value here."""


@dataclass(frozen=True, eq=False)
class _Task:
    """R replicates, each with an orbit of its own, to be tested at A amplitudes."""

    periods: Array
    """(R,)"""
    amplitudes: Array
    eccentricity: Tabulated
    draws: Values
    """Arrays (R, ...) by name."""
    level: float | None
    """The critical value, if the amplitude that reaches it may be found by bisection."""
    weights: Array
    """(N,): each point's share of the inverse variance of the white noise."""


def detection_limits(
    data: RVData,
    model: pm.Model,
    *,
    periods: ArrayLike | None = None,
    amplitudes: ArrayLike | None = None,
    threshold: float = 0.01,
    injections: int = 50,
    completeness: float = 0.9,
    stellar_mass: Any = None,
    eccentricity: Any = 0.0,
    planets: Any = None,
    **options: Any,
) -> InferenceData:
    """Find how likely an orbit is to be detected, over period and amplitude.

    The planets that a default `search` accepts are first added to the null model. An orbit of
    random phase is then added to a replicate of that model, which goes through the same fit,
    periodogram and test as the data. It is recovered if its p-value is at most the threshold, and
    the period that `search` would accept is the injected one or a nearby alias of it.

    Parameters
    ----------
    data : RVData
        The N velocities.
    model : pymc.Model
        The null hypothesis, such as `star_model`, or the ``model`` of a `search`.
    periods : array_like or Quantity, shape (P,), optional
        In days. By default 16, evenly in log across the frequencies that are searched.
    amplitudes : array_like or Quantity, shape (A,), optional
        Semi-amplitudes in m/s. By default 12, evenly in log around the limit of the fitted noise.
        Each orbit is then tried only until the least of them that recovers it is known, unless a
        sample shows that a larger one can fail at its period. Given ones are all tried.
    threshold : float, default 0.01
        The p-value that a detection must reach, in every mode.
    injections : int, default 50
        At each period and amplitude.
    completeness : float, default 0.9
        The probability of detection on the limit curve.
    stellar_mass : float or Quantity, optional
        In solar masses. With it, amplitudes are also given as minimum masses.
    eccentricity : float or prior, default 0
        Of the injected orbits: a number, or a ``pm.X.dist(...)`` from which each draws its own.
    planets : dict of str to Planet, table or path, optional
        Known planets, as in `search`. They are added to the null model, detected or not.
    **options
        Passed to `significance`, such as ``frequency``, ``checkpoint`` and ``random_seed``. By
        default ``modes="empirical"``, and ``draws`` times ``replicates`` is 5 / `threshold`, or 20
        / `threshold` under a cheap white noise. Of several modes, the replicates come from the
        first of posterior, empirical and prior.
        The default ``test`` is that of `search`. If it has a transit's time, so do the orbits.

    Returns
    -------
    InferenceData
        Its group ``detection_limits`` has ``probability`` and ``mcse`` over (period, amplitude),
        and ``amplitude_limit`` over period, which is NaN where the amplitudes do not bracket it.
        With `stellar_mass`, also ``minimum_mass`` and ``mass_limit``, in Earth masses.
        The group ``removed_planets`` has the elements of any planets that the null then holds.
        After Ctrl-C, it holds the periods that were finished, and its attribute ``partial`` is 1.
    """
    checked, bisects = _checked(options), amplitudes is None
    fraction("threshold", threshold)
    whole_number("injections", injections)
    shapes = prior_table("eccentricity", eccentricity)
    fraction("completeness", completeness)
    if injections * (1 - completeness) < 1 - 1e-9:
        raise ValueError(
            f"{injections} injections cannot measure a completeness of {completeness}. Pass "
            f"injections={np.ceil(5 / (1 - completeness)):.0f}, or a lower completeness."
        )
    mass = None if stellar_mass is None else curve.solar_masses(stellar_mass)
    if amplitudes is not None:
        amplitudes = np.unique(positive(amplitudes, "amplitudes", u.m / u.s, "m/s"))

    with Loop.open(checked) as loop:
        with loop.progress("reading the model"):
            detector = detector_for(data, model, checked)
        checked = _sized(threshold, checked, detector)
        analysis = Analysis.of(data, detector.parameterization, checked, loop)
        periods = _periods(detector, periods)
        cells = len(periods) * (_AMPLITUDES if amplitudes is None else len(amplitudes))
        _require_within_limits(analysis, cells, injections)
        held = held_planets(analysis.experiment.null, planets, checked, loop.seeds.root)
        for notice in held.notices:
            loop.add_warning(notice)
        if len(added := held.table.query("added == True")) and checked.idata is not None:
            raise ValueError(
                "idata= is the posterior of a model that lacks the planets at "
                f"{words.planets(*added[['period', 'amplitude']].T.values)}, and counts "
                "them as noise. Leave it out, or sample the model of a `search`."
            )
        if len(held.table):
            orbits = np.column_stack([1 / held.table["period"], held.table["amplitude"]])
            checked = checked.beside(orbits)
            analysis = Analysis.of(data, held.null, checked, loop)
        experiment = analysis.experiment
        found = analysis.run(loop)
        groups, outcomes = own_groups(found.idata), found.outcomes
        if amplitudes is None:
            amplitudes = _default_amplitudes(groups["fit"], experiment.detector, threshold)
        sample = next(outcomes[mode] for mode in (*_SOURCES, *outcomes) if mode in outcomes).sample
        weights = groups["fit"]["white_sigma"].values ** -2.0
        grid = {"periods": periods, "amplitudes": amplitudes, "weights": weights / weights.sum()}
        grid |= (
            {} if shapes.edges[-1] == 0 else {"eccentricity": shapes.quantile(np.linspace(0, 1, 9))}
        )
        loop.apart("injections").claim(
            lambda: (analysis.settings | {"injections": injections}, grid)
        )
        each = [curve.critical_values(x.sample.statistic, threshold) for x in outcomes.values()]
        levels = np.max(each, 0)
        task = _Task(
            periods, amplitudes, shapes, {}, levels[0] if bisects else None, grid["weights"]
        )
        statistics = _inject(sample, task, injections, loop)

    factor = float(np.sqrt(1 - shapes.quantile((np.arange(200) + 0.5) / 200) ** 2).mean())
    finished, detection = periods[: len(statistics)], found.observation.detection
    limits = curve.limits(finished, amplitudes, statistics, levels, completeness, mass, factor)
    if all(outcome.p.passes(threshold) for outcome in outcomes.values()):
        loop.add_warning(words.PeakLeft(detection.period))
    if len(amplitudes) > 1 and limits["amplitude_limit"].isnull().all():
        loop.add_warning(runs.Unbracketed())
    if loop.interrupted:
        loop.add_warning(runs.Interrupted(len(finished), len(periods), "periods"))
    loop.warn()

    own = {"threshold": threshold, "completeness": completeness, "injections": injections}
    own |= {} if mass is None else {"stellar_mass": mass}
    own["eccentricity"] = shapes.centre
    attrs = provenance.attributes(
        "detection_limits", experiment, detection, analysis.settings, loop
    )
    attrs |= {name: np.asarray(value).item() for name, value in own.items()}
    kept = {name: groups[name] for name in ("observed_data", "constant_data")} | held.groups(mass)
    return inference_data({"detection_limits": limits.assign_attrs(attrs), **kept}, attrs)


def _checked(keywords: dict[str, Any]) -> SignificanceOptions:
    if keywords.get("peak") is not None:
        raise OptionError(
            "peak= tests one peak of the data, and sets no limit. Use periods=.", "peak", "periods"
        )
    for name, value in _FIXED.items():
        if keywords.get(name, value) != value:
            raise ValueError(f"detection_limits works only with {name}={value!r}. Remove {name}.")
    options = SignificanceOptions.of({"modes": "empirical"} | keywords | _FIXED)
    if options.test == AUTO:
        options = replace(options, test=options.test_of_a_search)
    if not set(options.mode_names) & set(_SOURCES):
        raise ValueError(f"Planets are injected into simulated noise: add one of {_SOURCES}.")
    return options


def _sized(
    threshold: float, options: SignificanceOptions, detector: Detector
) -> SignificanceOptions:
    """The options, with the replicates that place the critical value."""
    total = math.ceil(effort_for(detector).critical / threshold)
    if (options.draws, options.replicates) == (
        None,
        None,
    ) and "posterior" not in options.mode_names:
        options = replace(options, draws=min(total, _MOST_DRAWS))
    return sized(threshold, options, total)


def _require_within_limits(analysis: Analysis, cells: int, injections: int) -> None:
    """Refuse so many injections in each of so many cells, as that many replicates would be."""
    if (total := cells * int(injections)) > MOST_REPLICATES:
        raise ValueError(
            f"{injections:,} injections at each of {cells:,} periods and amplitudes make "
            f"{total:,}, past the limit of {MOST_REPLICATES:,}. Lower injections, or give fewer "
            "periods or amplitudes."
        )
    distributed = analysis.options.executor is not None
    SampleSize(cells, injections).require_within_limits(
        analysis.experiment.detector, 1, distributed
    )


def _periods(detector: Detector, given: Any) -> Array:
    """Sorted periods (P,), each close enough to a searched frequency to be found."""
    searched = detector.periodogram.searched_frequency
    if given is not None:
        periods = np.unique(positive(given, "periods", u.day, "days"))
    elif len(searched) <= _PERIODS:
        periods = np.unique(1 / searched)
    else:
        longest = max(min(1 / searched.min(), detector.span), 1 / searched.max())
        periods = np.geomspace(
            1 / searched.max(),
            longest if longest * searched.max() > 2 else 1 / searched.min(),
            _PERIODS,
        )
    ordered = np.sort(searched)
    nearest = ordered[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, 1 / periods)]
    missed = np.abs(nearest - 1 / periods) > 0.5 / detector.span
    if given is not None and missed.any():
        raise OptionError(
            f"The periods {np.round(periods[missed], 4).tolist()} d are not searched: the grid "
            f"runs from {1 / searched.max():.4g} to {1 / searched.min():.4g} d. Leave them out, "
            "or pass a frequency= that covers them.",
            "frequency",
        )
    return np.unique(np.where(missed, 1 / nearest, periods))


def _default_amplitudes(fit: xr.Dataset, detector: Detector, threshold: float) -> Array:
    """From below the limit of the white noise alone, to above that of all the scatter."""
    level = np.log(detector.periodogram.searched.sum() / threshold)
    white = 2 * np.sqrt(level / (fit["white_sigma"].values ** -2.0).sum())
    scatter = float(fit["residuals"].std())
    total = 2 * np.sqrt(level / len(detector.data)) * scatter
    highest = max(4 * white, 4 * total, 0 if detector.is_white else 4 * scatter)
    return np.geomspace(max(0.4 * white, highest / 100), highest, _AMPLITUDES)


def _inject(sample: Sample, each: _Task, count: int, loop: Loop) -> Array:
    """The statistics (P, A, count) at the periods of a task, for as many as were finished."""
    experiment, draws, rows = sample.experiment, sample.draws, range(len(each.periods))
    order = np.concatenate(
        [np.resize(loop.seeds.rng("order", row).permutation(len(draws)), count) for row in rows]
    )
    periods, needs = each.periods.repeat(count), sorted(experiment.generating.needs)
    size, together = max(_TASK // len(each.amplitudes), 1), 1
    if each.level is not None:  # a batch then holds one amplitude of each orbit
        size, together = _TASK, max(_TASK // count, 1)
    tasks = [
        replace(each, periods=periods[part], draws={n: draws.values[n][order[part]] for n in needs})
        for group in blocks(len(rows), together)
        for part in (group[0] * count + x for x in blocks(len(group) * count, size))
    ]

    def finished(results: list[Arrays]) -> int:
        return sum(len(task.periods) for task in tasks[: len(results)]) // count

    sizes = [len(task.periods) * len(each.amplitudes) for task in tasks]
    results = loop.map(
        "injections", partial(_recover, experiment), tasks, sizes=sizes, keep=finished
    )
    whole = np.hstack([result["statistic"] for result in results])[:, : finished(results) * count]
    return whole.reshape(len(each.amplitudes), -1, count).swapaxes(0, 1)


def _is_injected(time: Array, weights: Array, found: Array, injected: Array | float) -> Array:
    """Whether each frequency (R,) that was found lies on the injected one's peak, or on an alias.

    A gap splits a peak into fringes, which the data cannot tell apart. They lie where the window
    ``|sum(weights exp(2 pi i time (found - injected)))|`` is high.
    """
    apart = found - injected
    window = np.abs(np.exp(2j * np.pi * np.outer(apart, time)) @ weights)
    near = (found < _SAME_SIGNAL * injected) & (injected < _SAME_SIGNAL * found)
    return (np.abs(apart) <= 1 / np.ptp(time)) | (near & (window > STRONG))


def _recover(experiment: Experiment, task: _Task, seeds: Seeds) -> Arrays:
    """Statistics (A, R), which are -inf where another period won.

    The amplitudes share their noise, which keeps the limit curve smooth.
    """
    time, rng, count = experiment.detector.time, seeds.rng(), len(task.periods)
    batch = experiment.generating.one_of_each(task.draws, np.arange(count), rng)
    phase = rng.random(count) - 0.25
    shape = task.eccentricity.quantile(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    orbits = np.column_stack(
        np.broadcast_arrays(1 / task.periods, phase, shape.real, shape.imag, 1)
    )
    if (
        isinstance(test := experiment.detector.statistic, PlanetEvidence)
        and test.prior.transit_time
    ):
        orbits[:, kepler.PHASE] = test.prior.transit_time.quantile(rng.random(count))
        orbits = test.prior.elements(orbits)
    waves, detector = kepler.unit_velocities(time, orbits), copy(experiment.detector)
    detector.statistic = detector.statistic.claiming()

    def tested(steps: Array, members: Array) -> Array:
        series = batch.series[members] + task.amplitudes[steps, None] * waves[members]
        own = replace(batch.take(members), series=series)
        statistic, frequency = detector(own, level=task.level)
        right = _is_injected(time, task.weights, frequency, 1 / task.periods[members])
        return np.where(right, statistic, -np.inf)

    cells = len(task.amplitudes), count
    if task.level is None:
        return {"statistic": tested(*np.indices(cells).reshape(2, -1)).reshape(cells)}
    return {"statistic": bisected(tested, len(task.amplitudes), task.periods, task.level)}


def bisected(
    tested: Callable[[Array, Array], Array], steps: int, periods: Array, level: float
) -> Array:
    """The statistics (A, R) of orbits with these periods (R,), at A amplitudes or ``steps``.

    ``tested`` gives them for pairs of an amplitude's and an orbit's index. Those next to where an
    orbit crosses the level are computed. The others may be infinite, of the sign that they would
    have if a larger planet were never lost. Where one is, no recovery at its period is assumed.
    """
    count = len(periods)
    found, low, high = np.full((steps, count), np.nan), np.zeros(count, int), np.full(count, steps)

    def compute(wanted: Array) -> None:
        if (wanted := wanted & np.isnan(found)).any():
            found[wanted] = tested(*np.nonzero(wanted))

    step = np.arange(steps)[:, None]
    also = (step == steps - 1) & (np.arange(count) % _CHECKED == 0)
    alike = periods[:, None] == periods
    while (live := low < high).any():
        # Once an amplitude parts the orbits of a period, most of them cross the level next to it.
        parts = ((found > level) @ alike) & ((found <= level) @ alike)
        tried = np.where(parts.any(axis=0), parts.argmax(axis=0), (low + high) // 2)
        tried = np.minimum(np.maximum(tried, low), high - 1)
        compute(also | (live & (step == tried)))
        passed = found[tried, np.arange(count)] > level
        low, high = np.where(live & ~passed, tried + 1, low), np.where(live & passed, tried, high)
    lost = (high < steps) & (found[-1] <= level)
    compute((lost @ alike) & (step > high))
    return np.where(np.isnan(found), np.where(step < high, -np.inf, np.inf), found)
