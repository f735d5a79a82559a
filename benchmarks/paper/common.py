"""The model files, and an oracle that uses nothing of the package."""

import runpy
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

import threesd_bayes as sd
from benchmarks.public import data_file

MINUTE = 1 / 1440


def model_file(name):
    return runpy.run_path(str(Path(__file__).parents[2] / "models" / f"{name}.py"))


def null_statistics(data, model, **options):
    """The result of empirical mode, and its statistics (B, b)."""
    options = {"modes": "empirical", "draws": 100, "tail": "count"} | options
    result = sd.significance(data, model, random_seed=1, progressbar=False, **options)
    name = "shuffle" if options["modes"] == "shuffle" else "empirical_prior"
    return result, result[f"{name}_predictive"].statistic.values[0]


def rate(statistics, level):
    """The share at or above a level, with its standard error over the rows."""
    per_draw = (np.atleast_2d(statistics) >= level).mean(axis=1)
    p = per_draw.mean()
    error = max(np.sqrt(p * (1 - p) / np.size(statistics)), per_draw.std() / len(per_draw) ** 0.5)
    return f"{100 * p:.3g} +- {100 * error:.1g} %"


def granulation_series():
    """Five series of ten days, at steps of one minute."""
    return np.loadtxt(data_file("paper_example/3DMHD_solar_velocities.txt"), skiprows=1).T[1:6]


def true_noise(series, minutes, shape, rng):
    """Gaussian noise (*shape, N) with the smoothed mean spectrum of the simulations."""
    spectrum = (np.abs(np.fft.rfft(series - series.mean())) ** 2).mean(axis=0) / series.shape[1]
    autocovariance = np.fft.irfft(uniform_filter1d(spectrum, 41, mode="mirror"))
    root = np.linalg.cholesky(autocovariance[np.abs(minutes[:, None] - minutes)])
    return rng.standard_normal((*shape, len(minutes))) @ root.T


def standardized(time, frequency, series, floating_mean=False):
    """Lomb-Scargle power of the first of each (R, 1 + L, N) series, over the others' mean."""
    phase = 2 * np.pi * np.outer(frequency, time)
    waves = np.stack([np.cos(phase), np.sin(phase)], axis=1)
    waves -= waves.mean(axis=2, keepdims=True) * floating_mean
    _, size, basis = np.linalg.svd(waves, full_matrices=False)
    basis = (basis * (size > 1e-6)[..., None]).reshape(-1, len(time))
    for part in np.array_split(series, len(series) // 200 + 1):
        sums = part.reshape(-1, len(time)) @ basis.T
        power = (sums**2).reshape(*part.shape[:2], -1, 2).sum(axis=3)
        yield power[:, 0] / power[:, 1:].mean(axis=1)


def oracle(time, frequency, series, rank=1, floating_mean=False):
    parts = standardized(time, frequency, series, floating_mean)
    return np.concatenate([np.partition(part, -rank, axis=1)[:, -rank] for part in parts])
