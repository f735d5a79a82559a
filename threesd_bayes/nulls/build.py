"""`null_model`: from nuisance and noise parts to an ordinary PyMC model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.bridge.celerite import CeleriteNormal
from threesd_bayes.bridge.graph import evaluate, parents
from threesd_bayes.core.arrays import Array
from threesd_bayes.data.rvdata import RVData, require_data
from threesd_bayes.noise.base import Pieces, White, distinct_lags
from threesd_bayes.nuisance import GaussianProcess, Offset
from threesd_bayes.nuisance.base import Guess
from threesd_bayes.parts import Builder, Part


@dataclass(frozen=True)
class Blueprint:
    """What a built model's graph cannot say. It rides on the model as ``model.blueprint``."""

    data: RVData
    nuisance: Part
    noise: Part
    ancillary: dict[str, Array]
    """The errors of each ``pm.Data`` series that replicates redraw."""
    noise_alone: Variable | None
    """The distribution without the processes that are subtracted, if there are any."""


def _completed(parts: Part | None, role: str, default: Part) -> Part:
    """The user's parts, with the default one first unless they configure it."""
    if parts is None:
        return default
    if not isinstance(parts, Part) or any(part.role != role for part in parts):
        raise TypeError(f"{role}= takes parts of threesd_bayes.{role}, joined by +; got {parts!r}.")
    count = sum(isinstance(part, type(default)) for part in parts)
    if count > 1:
        raise ValueError(f"{role}= has {count} {type(default).__name__} parts. Keep one.")
    return parts if count else default + parts


def _first_fit(data: RVData, nuisance: Part) -> tuple[Builder, list[Guess]]:
    """What the linear terms leave of the data, and for each part a centre and width of priors."""
    blocks = [part.columns(data) for part in nuisance]
    columns = np.concatenate(blocks)
    if len(data) < len(columns) + 3:
        raise ValueError(
            f"Too few points: {len(data)} cannot fit {len(columns)} nuisance terms and a sinusoid. "
            "Use fewer terms, or more data."
        )
    size = np.abs(columns).max(axis=1)
    coefficients = np.linalg.lstsq((columns / size[:, None]).T, data.rv)[0] / size
    residuals = data.rv - coefficients @ columns
    scatter = float(np.sqrt(residuals @ residuals / (len(data) - len(columns))))
    if scatter <= 1e-12 * np.abs(data.rv).max():
        raise ValueError(
            "The nuisance terms fit the velocities exactly, so there is no noise to model. Check "
            "the velocity column, and that no indicator is a copy of it."
        )
    errors = np.sqrt(np.diag(np.linalg.pinv((columns @ columns.T) / np.outer(size, size))))
    widths = scatter * np.maximum(10, 20 * errors) / size
    cuts = np.cumsum([len(block) for block in blocks])[:-1]
    guesses = map(Guess, np.split(coefficients, cuts), np.split(widths, cuts))
    return Builder(data, residuals, scatter), list(guesses)


def _dense(terms: Variable, time: Array) -> Variable:
    """Celerite terms as a full matrix, for sums with processes that have no other form."""
    lag, places = distinct_lags(time)
    a, b, c, d2 = (terms[:, i, None] for i in range(4))
    d = pt.sqrt(pt.abs(d2) + pt.sqr(1e-6 * c))
    g = pt.switch(d2 < 0, d, 0)
    slow, gap = pt.exp((g - c) * lag), -pt.expm1(-2 * g * lag)
    even = pt.switch(d2 < 0, 1 - gap / 2, pt.cos(d * lag))
    odd = pt.switch(d2 < 0, gap / 2, pt.sin(d * lag))
    return (slow * (a * even + b / d * odd)).sum(axis=0)[places]


def _distribution(pieces: Pieces, time: Array) -> tuple[Any, dict[str, Any]]:
    """The cheapest PyMC distribution that has this covariance, with its arguments."""
    white = pt.add(*pieces.white)
    terms = pt.concatenate(pieces.terms) if pieces.terms else None
    if pieces.dense:
        parts = [*pieces.dense, *([] if terms is None else [_dense(terms, time)])]
        return pm.MvNormal, {"cov": pt.add(np.eye(len(time)) * white, *parts)}
    if terms is not None:
        return CeleriteNormal, {"time": time, "white": white, "terms": terms}
    if not parents([white], pm.modelcontext(None).free_RVs) and not evaluate(white).all():
        raise ValueError(
            "The model has no noise: the jitter is 0 and there are no error bars. Give rv_err, "
            "or a positive or free jitter."
        )
    return pm.Normal, {"sigma": pt.sqrt(white)}


def null_model(data: RVData, nuisance: Part | None = None, noise: Part | None = None) -> pm.Model:
    """Build the PyMC model of the hypothesis that there is no planet.

    Parameters
    ----------
    data : RVData
        The N velocities, in m/s.
    nuisance : parts of `threesd_bayes.nuisance` joined by ``+``, optional
        The mean. One offset per instrument is added, unless an `Offset` is among them.
    noise : parts of `threesd_bayes.noise` joined by ``+``, optional
        The scatter. Error bars plus one jitter per instrument are added, unless a `White` is
        among them.

    Returns
    -------
    pymc.Model
        Its observed variable is ``rv``, of shape (N,). ``print(model.str_repr())`` lists the
        priors. It can be sampled, and added to, like any other model.

    Examples
    --------
    >>> model = null_model(data, nuisance.Polynomial(2), noise.Exponential(timescale=8.0))
    """
    require_data(data)
    nuisance, noise = (
        _completed(nuisance, "nuisance", Offset()),
        _completed(noise, "noise", White()),
    )
    builder, guesses = _first_fit(data, nuisance)
    with pm.Model(coords={"observation": np.arange(len(data))}, model=None) as model:
        signals, subtracted = [], []
        for part, guess in zip(nuisance, guesses, strict=True):
            if isinstance(part, GaussianProcess):
                subtracted += [kernel.build(builder) for kernel in part.kernel]
            else:
                signals.append(part.build(builder, guess))
        mean = pt.specify_shape(pt.add(*signals), len(data))
        pieces = sum((part.build(builder) for part in noise), Pieces())
        family, arguments = _distribution(sum(subtracted, pieces), data.time)
        family("rv", mean, **arguments, observed=data.rv, dims="observation")
        alone = None
        if subtracted:
            family, arguments = _distribution(pieces, data.time)
            alone = family.dist(mean, **arguments)
    model.blueprint = Blueprint(data, nuisance, noise, builder.ancillary, alone)
    return model
