"""`orbits` itself, and the groups of its result."""

import json
from typing import Any

import numpy as np
import xarray as xr

from threesd_bayes.arguments import whole_number
from threesd_bayes.bridge.model.description import model_text
from threesd_bayes.bridge.model.null import Null
from threesd_bayes.bridge.posterior.density import deterministics
from threesd_bayes.compat import InferenceData, inference_data
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.trig import reference_epoch
from threesd_bayes.core.mcmc import sampler
from threesd_bayes.labels import storable
from threesd_bayes.montecarlo.loop import Loop, RunOptions
from threesd_bayes.results.groups import constant_data, observed_data
from threesd_bayes.results.layout import FORMAT_VERSION
from threesd_bayes.results.provenance import versions
from threesd_bayes.sources.draws import Draws
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.studies.orbits import checks
from threesd_bayes.studies.orbits.coordinates import OrbitCoordinates
from threesd_bayes.studies.orbits.masses import masses_and_axes, stellar_prior
from threesd_bayes.studies.orbits.planets import Planets
from threesd_bayes.studies.orbits.posterior import ORBITS, orbit_target
from threesd_bayes.studies.orbits.start import fitted_start
from threesd_bayes.studies.search import Search
from threesd_bayes.studies.search.adding import with_outliers
from threesd_bayes.words.notice import warn
from threesd_bayes.words.orbits import NO_TRAINING
from threesd_bayes.words.samplers import POPULATION

_CHAINS, _FEWEST_DRAWS = 4, 500
"""With fewer draws in each chain, the sampler's test of mixing would not ensure 400 effective."""
_MOST_DRAWS = 250_000
"""In each chain. A million in all place even a 99.9% quantile to about 1% of a normal's width."""
_MOST_VALUES = 250_000_000
"""Over all draws and variables: 2 GB."""
_CREDIBILITY = 0.95
"""Of an upper limit."""
_UNITS = {
    "period": "d",
    "amplitude": "m/s",
    "eccentricity": "1",
    "omega": "rad",
    "transit_time": "d",
    "minimum_mass": "M_earth",
    "semi_major_axis": "au",
    "stellar_mass": "M_sun",
}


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

    If the search tested one known period and did not accept it, this is the posterior of that
    planet, and gives an upper limit on its mass.

    The semi-amplitude has a uniform prior, whichever the test had. The period, the transit time
    and the eccentricity have those of the search's `BayesFactor`. By default a period is
    log-uniform across its own peak, and any phase is equally likely.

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
        With these groups. ``planet`` counts from 1 in the order found, as ``found.signals`` does.

        ``posterior``
            Over (chain, draw, planet): ``period`` (d), ``amplitude`` (m/s), ``eccentricity``,
            the star's ``omega`` (rad), and ``transit_time`` (d), which is the conjunction nearest
            the middle of the data unless the test gave one. With `stellar_mass`, also
            ``minimum_mass`` (Earth masses) and ``semi_major_axis`` (au).
        ``upper_limits``
            Only for a planet that was not accepted, or was added as ``known`` and so not tested:
            the ``amplitude`` and the ``minimum_mass`` below which 95% of the posterior lies.
        ``planets``
            Whether each was ``accepted``, and its priors in words.
        ``null_posterior``
            The null model's own parameters at the same draws.

    Raises
    ------
    ValueError
        If no planet was accepted, and the search was not at one known period.

    Warns
    -----
    UserWarning
        If the chains have not mixed, or the data do not confine a period.
    """
    if not isinstance(found, Search):
        raise TypeError(
            f"orbits takes what `search` returned, not {type(found).__name__}. For one peak, call "
            "search(data, model, max_signals=1) first."
        )
    shape = _CHAINS, whole_number("draws", draws, _FEWEST_DRAWS)
    if draws > _MOST_DRAWS:
        raise ValueError(
            f"draws={draws:,} is past the limit of {_MOST_DRAWS:,} in each chain, and would take "
            f"{draws / 1000:,.0f} times as long as 1,000. Those already place a median to a few "
            "percent of the posterior's width. Lower draws."
        )
    star, star_in_words = (None, "") if stellar_mass is None else stellar_prior(stellar_mass)
    planets, data, count = Planets.of(found, eccentricity), found.data, shape[0] * shape[1]
    middle, prior, windows = reference_epoch(data.time), planets.prior, planets.windows

    options = RunOptions(random_seed=random_seed, progressbar=progressbar)
    with Loop.open(options) as loop, loop.progress("Sampling the orbits"):
        seeds, time, detector = loop.seeds, data.time - middle, _detector(found, planets)
        _require_room(detector.null, count, len(planets.rows))
        start = fitted_start(detector, time, prior, windows, planets.guess)
        coordinates = OrbitCoordinates(prior, planets.period, windows, time, start.residuals)
        target = orbit_target(detector, coordinates, start, seeds.rng("start"))
        chains = sampler.sample(target.posterior, shape, seeds.rng("chains"))
        null = target.values(chains.points.reshape(count, -1), seeds.rng("linear"))
        elements = coordinates.reported(null.pop(ORBITS))
        null |= deterministics(detector.null, null, count)

    elements["transit_time"] = elements["transit_time"] + middle
    priors = dict(planets.priors_in_words)
    if star is not None:
        masses = star.quantile(seeds.rng("star").random(count))
        elements |= masses_and_axes(elements, masses[:, None])
        elements |= {} if star.fixed else {"stellar_mass": masses}
        priors["stellar_mass"] = [star_in_words] * len(planets.rows)

    notices = checks.chain_notices(chains, target.names)
    notices += checks.period_notices(coordinates, elements["period"])
    groups = _groups(planets, elements, priors, chains)
    groups["null_posterior"] = storable(
        Draws.of(detector.null.model, null, count, _CHAINS).parameters
    )
    wild = np.isin(np.arange(len(data)), planets.outliers).astype("int8")
    groups["observed_data"] = observed_data(data).assign(outlier=("observation", wild))
    groups["constant_data"] = constant_data(data)
    attrs = {
        "format_version": FORMAT_VERSION,
        "kind": "orbits",
        "random_seed": seeds.root,
        "sampler": POPULATION,
        "priors": json.dumps(priors),
        "model": model_text(detector.null.model),
        "partial": int(found.partial),
        "assumed_unit": int(data.assumed_unit),
        "warnings": json.dumps([str(notice) for notice in notices]),
        "notices": json.dumps([notice.record() for notice in notices]),
        "versions": json.dumps(versions()),
    }
    groups["planets"].attrs = attrs  # some programs drop the root's attributes
    warn(notices)
    return inference_data(groups, attrs)


def _detector(found: Search, planets: Planets) -> Detector:
    """The user's null model with the outliers set aside, ready to be fitted."""
    if "training" in found._state.unstored:
        raise ValueError(NO_TRAINING)
    options = DetectorOptions(
        frequency=1 / planets.rows["period"].to_numpy()[:1],
        training=found._state.keywords.get("training"),
        latent_noise=found._state.keywords.get("latent_noise"),
    )
    return Detector(found.data, with_outliers(found.data, found._base, planets.outliers), options)


def _require_room(null: Null, count: int, planets: int) -> None:
    """Refuse ``count`` draws that would exhaust the memory, as a variable for each point can."""
    first = {name: x[:1] for name, x in null.sample.items()}
    sizes = {name: x.size for name, x in (first | deterministics(null, first, 1)).items()}
    if (total := count * (sum(sizes.values()) + planets * len(_UNITS))) > _MOST_VALUES:
        largest = max(sizes, key=sizes.__getitem__, default="")
        raise ValueError(
            f"The posterior would hold {total:,} values ({8 * total / 1e9:.1f} GB), past the limit "
            f"of {_MOST_VALUES:,}. Lower draws. The model's largest variable is {largest!r}."
        )


def _groups(
    planets: Planets,
    elements: dict[str, Array],
    priors: dict[str, list[str]],
    chains: sampler.Chains,
) -> dict[str, xr.Dataset]:
    """The groups that describe the planets, from elements (M, J) and the star's mass (M,)."""
    shape, dims = chains.acceptance.shape, ("chain", "draw", "planet")
    coords = dict(zip(dims, [*map(np.arange, shape), planets.rows.index.to_numpy()], strict=True))
    variables = {
        name: (dims[: x.ndim + 1], x.reshape(*shape, *x.shape[1:]), {"units": _UNITS[name]})
        for name, x in elements.items()
    }
    posterior, accepted = xr.Dataset(variables, coords), planets.rows["accepted"].to_numpy()
    about = {f"{name}_prior": ("planet", np.array(x, dtype=object)) for name, x in priors.items()}
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset(
            {"acceptance_rate": (dims[:2], chains.acceptance)}, {x: coords[x] for x in dims[:2]}
        ),
        "planets": xr.Dataset(
            {"accepted": ("planet", accepted.astype("int8")), **about}, {"planet": coords["planet"]}
        ),
    }
    known = planets.rows["given"].to_numpy() & (np.ptp(planets.windows, axis=1) == 0)
    if (undetected := ~accepted | known).any():
        sizes = posterior[[name for name in ("amplitude", "minimum_mass") if name in posterior]]
        limits = sizes.quantile(_CREDIBILITY, dims[:2], keep_attrs=True).drop_vars("quantile")
        limits = limits.isel(planet=undetected)
        groups["upper_limits"] = limits.assign_attrs(credibility=_CREDIBILITY)
    return groups
