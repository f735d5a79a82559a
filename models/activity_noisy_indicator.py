"""Activity that an indicator shows only through noise, over granulation that is simulated.

Use this in place of activity_with_training.py (Sulis et al. 2022, Section 5.3), whose p-values are
too small when the indicator is a noisy copy of the activity. It takes the same data and training
sample.

The activity is a latent Gaussian process, of covariance K. The indicator is that process plus white
noise of variance D, and the velocities hold a multiple of it. Given the indicator, the process is

    K (K + D)^-1 indicator  +  a leftover process of covariance  K - K (K + D)^-1 K.

So the null has a slope on the first term, which is the smoothed indicator, and a Gaussian process
for the second. (A slope on the raw indicator comes out too small, and leaves activity behind.)
Activity that the indicator does not follow is not in this null: star.py allows for that.
"""

import numpy as np
import pymc as pm
from celerite2 import GaussianProcess, terms
from scipy import linalg, optimize

import threesd_bayes as sd
from threesd_bayes import noise, nuisance

INDICATOR = "logRHK"  # print(data) lists the indicators of your file

READ = {"time_unit": "day"}  # the header of the authors' example says seconds

OPTIONS = {"periodogram": "lomb-scargle", "replicates": 1000}


def given_indicator(time: np.ndarray, indicator: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The activity's mean (N,) and covariance (N, N), in units of the indicator's scatter.

    K is a Matern 3/2 kernel. It and D are fitted to the indicator by maximum likelihood.
    """
    values, span = (indicator - indicator.mean()) / indicator.std(), np.ptp(time)

    def process(logs: np.ndarray) -> GaussianProcess:
        sigma, timescale, white = np.exp(logs)
        return GaussianProcess(terms.Matern32Term(sigma=sigma, rho=timescale), time, yerr=white)

    bounds = np.log([(0.01, 10), (span / len(time), 10 * span), (0.01, 2)])
    fits = [
        optimize.minimize(lambda x: -process(x).log_likelihood(values), start, bounds=bounds)
        for start in np.log([(1, span / 30, 0.5), (1, span / 3, 0.5)])
    ]
    best = process(min(fits, key=lambda fit: fit.fun).x).condition(values)
    return best.mean, best.covariance


def stand_in(time: np.ndarray, covariance: np.ndarray, white: float) -> noise.SHO:
    """The oscillator that is nearest to a covariance (N, N), beside white noise of this variance.

    The leftover's spectrum is flat where the indicator's noise limits what is known, and falls as
    frequency^-4 above that, as does an oscillator's with Q = 1 / sqrt(2). The distance is that of
    Kullback and Leibler. An oscillator is much faster to fit and simulate than a full matrix.
    """
    root = linalg.cholesky(covariance + white * np.eye(len(time)), lower=True)
    span, size = np.ptp(time), np.sqrt(covariance.diagonal().mean())

    def distance(logs: np.ndarray) -> float:
        kernel = terms.SHOTerm(sigma=np.exp(logs[0]), rho=np.exp(logs[1]), Q=0.5**0.5)
        process = GaussianProcess(kernel, time, diag=white)
        return np.sum(root * process.apply_inverse(root)) / 2 - process.log_likelihood(0 * time)

    bounds = np.log([(size / 3, 3 * size), (span / len(time), 10 * span)])
    sigma, period = np.exp(optimize.minimize(distance, bounds.mean(axis=1), bounds=bounds).x)
    return noise.SHO(sigma, period, 0.5**0.5, name="leftover")


def model(data: sd.RVData) -> pm.Model:
    activity, covariance = given_indicator(data.time, data.indicator(INDICATOR))
    offsets = [data.instrument == name for name in data.instruments]
    days = data.time - data.time.mean()
    columns = np.column_stack([activity, days, days**2, *offsets])
    coefficients = np.linalg.lstsq(columns, data.rv)[0]
    residuals = data.rv - columns @ coefficients
    leftover = stand_in(data.time, coefficients[0] ** 2 * covariance, residuals.var())
    return sd.null_model(
        sd.RVData(data.time, data.rv, data.rv_err, data.instrument, {"activity": activity}),
        nuisance.Polynomial(2)
        + nuisance.Indicator("activity")
        + nuisance.GaussianProcess(leftover),
        # Given a training sample, the test learns this noise from it, the white part included.
        noise.Harvey(slope=2) + noise.White(error_bars=False),
    )
