"""Copies of any PyMC model, with orbits added to the mean of its velocities."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import count, islice

import numpy as np
import pymc as pm

from threesd_bayes.bridge.model.editing import with_term
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.trig import reference_epoch
from threesd_bayes.data import RVData
from threesd_bayes.nuisance import Keplerian
from threesd_bayes.nuisance.base import Guess, Nuisance
from threesd_bayes.parts import Builder
from threesd_bayes.planets import kepler
from threesd_bayes.planets.joint_fit import System
from threesd_bayes.planets.kepler import AMPLITUDE, FREQUENCY, PHASE, H, K
from threesd_bayes.planets.model import LinearOrbit, Outliers

_PRIOR_WIDTH = 0.3
"""Of the frequency's prior, in cycles over the span: the signal stays on its own peak."""
_WIDEST = 0.5
"""The most for that prior, in the logarithm of the period."""
_ERRORS = 10
"""A prior that is centred on a fit is this many standard errors wide. It then adds 1% to what the
data know, and still tells a later fit or sampler where an eccentric orbit's narrow peak is."""
_WELL_KNOWN = 0.15
"""An eccentricity whose prior would be wider than this keeps the default one."""


def signal_names(model: pm.Model, number: int) -> list[str]:
    """The first prefixes ``signal1``, ``signal2``... that the model does not use."""
    names = (f"signal{n}" for n in count(1))
    unused = (n for n in names if not any(f"{n}_" in taken for taken in model.named_vars))
    return list(islice(unused, number))


def _with_parts(data: RVData, model: pm.Model, parts: Sequence[tuple[Nuisance, float]]) -> pm.Model:
    """Each part comes with the scale in m/s of its amplitudes' priors."""
    guess = Guess(np.empty(0), np.empty(0))
    builds: list[Callable] = [
        partial(x.build, Builder(data, data.rv, scale), guess) for x, scale in parts
    ]
    return with_term(data, model, lambda: sum(build() for build in builds)) if parts else model


def _period_prior(period: float, span: float, most: float = _WIDEST) -> object:
    return pm.LogNormal.dist(np.log(period), min(_PRIOR_WIDTH * period / span, most, _WIDEST))


def with_signal(
    data: RVData,
    model: pm.Model,
    period: float,
    scatter: float,
    keplerian: bool,
    known: bool = False,
) -> tuple[pm.Model, str]:
    """The model with a sinusoid or an orbit that is yet to be fitted, and its variables' prefix.

    ``period`` (days) centres a narrow prior, or is fixed if it is ``known``. ``scatter`` (m/s)
    scales the prior of the amplitudes.
    """
    (name,) = signal_names(model, 1)
    prior = period if known else _period_prior(period, float(np.ptp(data.time)))
    part = Keplerian(prior, None if keplerian else 0, name=name)
    copy = _with_parts(data, model, [(part, scatter)])
    return copy, copy.name_for(name)


def _keplerian(data: RVData, system: System, index: int, name: str) -> Keplerian:
    """One planet, with the test's priors where it gave any, and else wide ones on the fit."""
    orbit, covariance, prior = system.orbits[index], system.covariances[index], system.prior
    period, error = (
        1 / orbit[FREQUENCY],
        np.sqrt(covariance[FREQUENCY, FREQUENCY]) / orbit[FREQUENCY],
    )
    e, shape = float(kepler.eccentricity(orbit)), prior.eccentricity
    width = _ERRORS * float(np.sqrt(np.trace(covariance[H : K + 1, H : K + 1])))
    eccentricity: object = shape.centre if shape.fixed else None
    if not shape.fixed and width < min(_WELL_KNOWN, e):
        eccentricity = pm.Beta.dist(mu=e, sigma=min(width, np.sqrt(e * (1 - e)) / 2))
    elif not shape.fixed and not prior.tidal:
        eccentricity = pm.TruncatedNormal.dist(
            shape.centre, shape.spread, lower=0, upper=kepler.MOST_ECCENTRIC
        )

    period_prior = (
        _period_prior(period, float(np.ptp(data.time)), _ERRORS * error) if error else period
    )
    if prior.frequency is not None and prior.frequency.spread < _ERRORS * error * orbit[FREQUENCY]:
        centre = prior.frequency.centre
        period_prior = pm.LogNormal.dist(-np.log(centre), prior.frequency.spread / centre)
    if (transit := prior.transit_time) is not None:
        time = transit.centre + reference_epoch(data.time)
        time_prior = time if transit.fixed else pm.Normal.dist(time, transit.spread)
        return Keplerian(period_prior, eccentricity, transit_time=time_prior, name=name)
    phase = None
    if not prior.circular and width < e:
        slopes = np.array([0, 2 * np.pi, orbit[K] / e**2, -orbit[H] / e**2, 0])
        anomaly = np.angle(np.exp(2j * np.pi * orbit[PHASE]) / (orbit[H] + 1j * orbit[K]))
        phase = pm.VonMises.dist(anomaly, 1 / (_ERRORS**2 * (slopes @ covariance @ slopes)))
    return Keplerian(period_prior, eccentricity, phase, name=name)


def with_orbits(data: RVData, model: pm.Model, system: System) -> pm.Model:
    """The model with a system's planets as Keplerian orbits, and a term for each outlier."""
    names, left = signal_names(model, len(system.orbits)), float(system.fit.residuals.std())
    parts: list[tuple[Nuisance, float]] = [
        (_keplerian(data, system, i, name), system.orbits[i, AMPLITUDE] + left)
        for i, name in enumerate(names)
    ]
    if len(wild := system.outliers):
        sizes = system.fit.coefficients[0, 0, -len(wild) :][::-1]
        parts.append((Outliers(wild, sizes), left))
    return _with_parts(data, model, parts)


def with_outliers(data: RVData, model: pm.Model, wild: Array) -> pm.Model:
    """The model with a term for each of the points ``wild`` (O,), however far out they lie."""
    part = Outliers(wild, np.zeros(len(wild)))
    return _with_parts(data, model, [(part, 3 * float(np.ptp(data.rv)))] if len(wild) else [])


def with_linear_orbits(data: RVData, model: pm.Model, system: System) -> pm.Model:
    """The model with a system's planets, each to first order in its elements about their fit."""
    names, orbits = signal_names(model, len(system.orbits)), system.prior.elements(system.orbits)
    widths = _ERRORS * np.sqrt(np.diagonal(system.covariances, axis1=1, axis2=2))
    parts = [(LinearOrbit(*each), 1.0) for each in zip(orbits, widths, names, strict=True)]
    return _with_parts(data, model, parts)
