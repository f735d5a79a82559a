"""Small data sets, and the moments of a built model as the fit sees them."""

import numpy as np

import threesd_bayes as sd
from threesd_bayes import noise
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.null.parameterization import Parameterization

TIME = 2_455_000 + np.sort(np.random.default_rng(0).uniform(0, 60, 30))
LAG = np.abs(TIME[:, None] - TIME)


def white_data(time=TIME, **columns):
    """Unit white noise, with error bars of 1."""
    return sd.RVData(time, np.random.default_rng(1).normal(size=len(time)), 1.0, **columns)


def batch(values):
    return {name: np.asarray(value, dtype=float)[None] for name, value in values.items()}


def covariance(part, time=TIME, **values):
    """The covariance (N, N) of a noise part, at given values of its free parameters."""
    data = white_data(time)
    null = Null(data, sd.null_model(data, noise=part + noise.White(0)))
    return null.covariance(batch(values)).matrix()[0] - np.eye(len(time))


def mean(part, data, **values):
    """The signal (N,) of a nuisance part, at given values of its free parameters."""
    null = Null(data, sd.null_model(data, part + sd.nuisance.Offset(0)))
    return null.mean(batch(values))[0]


def fit(data, model, series=None):
    """The estimate, and the parameters by name, for the data or for series (R, N)."""
    parameterization = Parameterization(Null(data, model))
    optimum = parameterization.optimizer(
        np.atleast_2d(data.rv if series is None else series)[:, None]
    )
    linear = parameterization.linear_values(optimum.fit.coefficients[:, 0])
    return optimum, parameterization.values(parameterization.points(optimum), linear)
