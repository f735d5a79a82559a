"""`orbits` itself, and the groups of its result."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from threesd_bayes.arguments import whole_number
from threesd_bayes.compat import InferenceData, inference_data
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import split_noise
from threesd_bayes.core.kernels.trig import reference_epoch
from threesd_bayes.core.mcmc.sampler import Chains
from threesd_bayes.labels import storable
from threesd_bayes.model.null.description import model_attributes
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.posterior.density import deterministics
from threesd_bayes.montecarlo.loop import Loop, RunOptions
from threesd_bayes.montecarlo.sources.base import Draws
from threesd_bayes.planets.kepler import FREQUENCY
from threesd_bayes.planets.model import with_outliers
from threesd_bayes.planets.orbit_fit import signal_of
from threesd_bayes.planets.priors import Priors
from threesd_bayes.results.groups import constant_data, observed_data
from threesd_bayes.results.layout import FORMAT_VERSION
from threesd_bayes.results.orbits import UNITS
from threesd_bayes.results.provenance import versions
from threesd_bayes.results.shared_activity import shared_groups
from threesd_bayes.results.signal_fit import outlier_flags, process_attributes
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.studies.orbits import checks
from threesd_bayes.studies.orbits.empty_periods import EmptyPeriods, at_empty_periods
from threesd_bayes.studies.orbits.planets import (
    SampledPlanet,
    masses_and_axes,
    sampled_planets,
    stellar_prior,
)
from threesd_bayes.studies.orbits.posterior import JointPosterior, less
from threesd_bayes.studies.search import Search
from threesd_bayes.words.notice import warn
from threesd_bayes.words.samplers import POPULATION

_CHAINS, _FEWEST_DRAWS = 4, 500
"""With fewer draws in each chain, the sampler's test of mixing would not ensure 400 effective."""
_MOST_DRAWS = 250_000
"""In each chain. A million in all place even a 99.9% quantile to about 1% of a normal's width."""
_MOST_VALUES = 250_000_000
"""Over all draws and variables: 2 GB."""
_CREDIBILITY = 0.95
"""Of an upper limit."""
_CHECKED_DRAWS = 200
"""Enough to show the few dozen directions in which the orbits of a system can change."""


def orbits(
    found: Search,
    stellar_mass: Any = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    *,
    eccentricity: Any = None,
    draws: int = 1000,
) -> InferenceData:
    """Sample the posterior of a search's planets, together with the noise and the nuisance.

    It covers every known planet, detected or not, and every accepted one. A known planet that was
    not detected gets upper limits, unless the data contradict its ephemeris.

    Each planet has the priors that the search had for it. A period is by default log-uniform across
    its peak and its aliases, and the posterior gives each of those its weight. The semi-amplitude
    has a uniform prior whichever the test had, unless a `Planet` gave one.

    Parameters
    ----------
    found : Search
        From `search` or `load`.
    stellar_mass : float, Quantity or prior, optional
        In solar masses. A prior such as ``pm.Normal.dist(0.87, 0.04)`` carries its uncertainty
        into the planets' masses.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same draws.
    progressbar : bool, default True
        Show that the sampler is running, on standard error.
    eccentricity : float or prior, optional
        For every planet, in place of the search's. Without it, sinusoids stay circular.
    draws : int, default 1000
        In each of four chains; from 500 to 250,000.

    Returns
    -------
    InferenceData
        For `summary`, `explain`, `export_summary`, `plot_phase` and `plot_data`. ``planet`` counts
        from 1, as ``found.signals`` does, with the coordinate ``name`` along it. Its groups:

        ``posterior``
            Over (chain, draw, planet): ``period`` (d), ``amplitude`` (m/s), ``eccentricity``,
            the star's ``omega`` (rad), ``transit_time`` and ``periastron_time`` (d). With
            `stellar_mass`, also ``minimum_mass`` (Earth masses) and ``semi_major_axis`` (au).
        ``upper_limits``
            Only for a planet that was not accepted, or was added by ``resume(known=)`` untested:
            the ``amplitude`` and the ``minimum_mass`` below which 95% of the posterior lies.
        ``planets``
            Whether each was ``known`` and ``accepted``, its ``flags``, and its priors in words.
            ``error_ratio`` checks its error bar: it is the rms of amplitude over error at empty
            periods within a factor of 2 of its own, and is near 1 if the null model is right.
            ``empty_amplitude`` is the rms amplitude there (m/s), and ``independent_periods`` the
            number n of independent amplitudes: the ratio scatters by 1 / sqrt(2 n).
        ``null_posterior``
            The null model's own parameters at the same draws.

    Raises
    ------
    ValueError
        If no planet was known or accepted, and the search was not at one known period.

    Warns
    -----
    UserWarning
        If the chains have not mixed, a period has several aliases or reaches an end of its prior,
        or the data contradict an ephemeris.
    """
    if not isinstance(found, Search):
        raise TypeError(
            f"orbits takes what `search` returned, not {type(found).__name__}. For one peak, call "
            "search(data, model, max_signals=1) first."
        )
    shape = _CHAINS, checked_draws(draws)
    star, star_in_words = (None, "") if stellar_mass is None else stellar_prior(stellar_mass)
    planets, data, count = sampled_planets(found, eccentricity), found.data, shape[0] * shape[1]

    options = RunOptions(random_seed=random_seed, progressbar=progressbar)
    with Loop.open(options) as loop, loop.progress("Sampling the orbits"):
        seeds, detector = loop.seeds, _detector(found, planets)
        _require_room(detector.null, count, len(planets))
        joint = JointPosterior.of(detector, planets, seeds.rng("start"))
        chains = joint.sample(shape, seeds.rng("chains"))
        points = chains.points.reshape(count, chains.points.shape[-1])
        drawn, signals, null = joint.values(points, seeds.rng("linear"))
        null |= deterministics(detector.null, null, count)
        fit = _fit(found, detector, signals, null)
        empty = _empty_periods(detector, planets, drawn)

    notices = joint.notices + checks.chain_notices(chains, joint.names(planets))
    each, said = [], []
    for j, (planet, modes) in enumerate(zip(planets, joint.modes, strict=True)):
        each.append(modes.space.reported(drawn[:, j]))
        said.append(planet.priors_in_words(modes.space.windows))
        notices += checks.planet_notices(planet, modes.space, each[-1]["period"])
    elements = {name: np.column_stack([own[name] for own in each]) for name in each[0]}
    priors = {name: [own[name] for own in said] for name in said[0]}
    for name in ("transit_time", "periastron_time"):
        elements[name] += reference_epoch(data.time)
    if star is not None:
        masses = star.quantile(seeds.rng("star").random(count))
        elements |= masses_and_axes(elements, masses[:, None])
        elements |= {} if star.fixed else {"stellar_mass": masses}
        priors["stellar_mass"] = [star_in_words] * len(planets)

    groups = _groups(planets, elements, priors, chains) | {"fit": fit}
    groups["planets"] = groups["planets"].assign(
        {n: ("planet", x) for n, x in empty._asdict().items()}
    )
    groups["planets"]["empty_amplitude"].attrs["units"] = UNITS["amplitude"]
    groups["null_posterior"] = storable(
        Draws.of(detector.null.model, null, count, _CHAINS).parameters
    )
    groups["observed_data"] = observed_data(data).assign(outlier=fit["outlier"].variable)
    groups["constant_data"] = constant_data(data)
    groups |= shared_groups(data, detector.null.model)
    described = model_attributes(found.null)
    attrs = {
        "format_version": FORMAT_VERSION,
        "kind": "orbits",
        "random_seed": seeds.root,
        "sampler": POPULATION,
        "priors": json.dumps(priors),
        "model": described["model"],
        "null_priors": described["priors"],
        "fixed": described["fixed"],
        "partial": int(found.partial),
        "assumed_unit": int(data.assumed_unit),
        "warnings": json.dumps([str(notice) for notice in notices]),
        "notices": json.dumps([notice.record() for notice in notices]),
        "versions": json.dumps(versions()),
    }
    groups["planets"].attrs = attrs  # some programs drop the root's attributes
    warn(notices)
    return inference_data(groups, attrs)


def checked_draws(draws: Any) -> int:
    """The argument of `orbits`, if it is within its limits."""
    if (draws := whole_number("draws", draws, _FEWEST_DRAWS)) > _MOST_DRAWS:
        raise ValueError(
            f"draws={draws:,} is past the limit of {_MOST_DRAWS:,} in each chain, and would take "
            f"{draws / 1000:,.0f} times as long as 1,000. Those already place a median to a few "
            "percent of the posterior's width. Lower draws."
        )
    return draws


def _detector(found: Search, planets: list[SampledPlanet]) -> Detector:
    """The user's null model with the outliers set aside, ready to be fitted."""
    options = replace(found.null_options, frequency=np.array([1 / planets[0].companion.period]))
    return Detector(
        found.data, with_outliers(found.data, found.null, found.system.outliers), options
    )


def _fit(found: Search, detector: Detector, signals: Array, null: dict[str, Array]) -> xr.Dataset:
    """What figures need: the planets' mean velocities (J, N), and a fit of what those leave."""
    data, wild = found.data, found.system.outliers
    fit = less(detector, signals.sum(axis=0)).optimum.fit
    residuals, (process, white) = fit.residuals[0, 0].copy(), split_noise(fit)
    for name in null.keys() - found.null.named_vars.keys():  # the outliers' own offsets
        residuals[wild] += null[name].mean(axis=0)
    speed = {"units": "m/s"}
    variables = {
        "nuisance": ("observation", data.rv - signals.sum(axis=0) - residuals, speed),
        "signal": (("planet", "observation"), signals, speed),
        "residuals": ("observation", residuals, speed),
        "process": ("observation", process, process_attributes(fit)),
        "white_sigma": ("observation", white, speed),
        "outlier": ("observation", outlier_flags(data, wild)),
    }
    labels = {"observation": np.arange(len(data)), "planet": 1 + np.arange(len(signals))}
    return xr.Dataset(variables, labels)


def _empty_periods(detector: Detector, planets: list[SampledPlanet], drawn: Array) -> EmptyPeriods:
    """The check of the error bars, from the posterior's orbits (M, J, 5)."""
    priors = Priors(tuple(planet.prior for planet in planets))
    signals = signal_of(detector.time, priors, drawn[:: len(drawn) // _CHECKED_DRAWS])
    return at_empty_periods(detector, signals, 1 / np.median(drawn[..., FREQUENCY], axis=0))


def _require_room(null: Null, count: int, planets: int) -> None:
    """Refuse ``count`` draws that would exhaust the memory, as a variable for each point can."""
    first = {name: x[:1] for name, x in null.sample.items()}
    sizes = {name: x.size for name, x in (first | deterministics(null, first, 1)).items()}
    if (total := count * (sum(sizes.values()) + planets * len(UNITS))) > _MOST_VALUES:
        largest = max(sizes, key=sizes.__getitem__, default="")
        raise ValueError(
            f"The posterior would hold {total:,} values ({8 * total / 1e9:.1f} GB), past the limit "
            f"of {_MOST_VALUES:,}. Lower draws. The model's largest variable is {largest!r}."
        )


def _groups(
    planets: list[SampledPlanet],
    elements: dict[str, Array],
    priors: dict[str, list[str]],
    chains: Chains,
) -> dict[str, xr.Dataset]:
    """The groups that describe the planets, from elements (M, J) and the star's mass (M,)."""
    shape, dims = chains.acceptance.shape, ("chain", "draw", "planet")
    draws = {dim: np.arange(size) for dim, size in zip(dims, shape, strict=False)}
    names = np.array([planet.companion.name for planet in planets], dtype=object)
    labels = {"planet": 1 + np.arange(len(planets)), "name": ("planet", names)}
    variables = {
        name: (dims[: x.ndim + 1], x.reshape(*shape, *x.shape[1:]), {"units": UNITS[name]})
        for name, x in elements.items()
    }
    facts = {
        "accepted": [planet.row["accepted"] for planet in planets],
        "known": [planet.companion.known for planet in planets],
        "off_ephemeris": [planet.off_ephemeris for planet in planets],
    }
    texts = {f"{name}_prior": x for name, x in priors.items()}
    texts["flags"] = [planet.flags for planet in planets]
    about = {name: ("planet", np.array(x, dtype="int8")) for name, x in facts.items()}
    about |= {name: ("planet", np.array(x, dtype=object)) for name, x in texts.items()}
    groups = {
        "posterior": (posterior := xr.Dataset(variables, draws | labels)),
        "sample_stats": xr.Dataset({"acceptance_rate": (dims[:2], chains.acceptance)}, draws),
        "planets": xr.Dataset(about, labels),
    }
    if any(limited := [planet.has_limit for planet in planets]):
        sizes = posterior[[name for name in ("amplitude", "minimum_mass") if name in posterior]]
        limits = sizes.quantile(_CREDIBILITY, dims[:2], keep_attrs=True).drop_vars("quantile")
        limits = limits.assign_coords(labels).isel(planet=np.flatnonzero(limited))
        groups["upper_limits"] = limits.assign_attrs(credibility=_CREDIBILITY)
    return groups
