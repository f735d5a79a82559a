"""A `SharedProcess` in two independent forms: full matrices from its kernel, and spleaf's."""

from collections.abc import Callable

import numpy as np

from threesd_bayes.core.covariance.shared import SharedProcess


def between(shared: SharedProcess, r: int, time, loadings, other_time, other_loadings):
    """Member r's covariance of ``a G + b G'`` at some times with the same at others."""
    lag = time[:, None] - other_time
    tau, kernel, slope, bend = np.abs(lag), 0, 0, 0
    for variance, c, d in shared.oscillators[r]:
        fading, square = variance * np.exp(-c * tau), c**2 + d**2
        cos, sin = np.cos(d * tau), tau * np.sinc(d * tau / np.pi)
        kernel += fading * (cos + c * sin)
        slope -= np.sign(lag) * square * fading * sin
        bend -= square * fading * (cos - c * sin)
    variance, c, d = shared.oscillators[r].T
    units = np.sqrt([variance.sum(), variance @ (c**2 + d**2)])
    (a, b), (p, q) = (loadings / units).T[..., None], (other_loadings / units).T
    return a * p * kernel + (b * p - a * q) * slope - b * q * bend


def matrix(shared: SharedProcess, r: int) -> np.ndarray:
    """Member r's whole covariance."""
    time, series = shared.time, shared.series
    points, (variance, c) = (time, shared.loadings[r, series]), shared.walks[r, series].T
    walks = (series[:, None] == series) * variance * np.exp(-c * np.abs(time[:, None] - time))
    return between(shared, r, *points, *points) + walks + np.diag(shared.white[r])


def with_spleaf(shared: SharedProcess) -> Callable[[int, np.ndarray], float]:
    """The log likelihood under member r, from one spleaf model whose parameters are set anew."""
    from spleaf import cov, term

    count = shared.loadings.shape[1]
    places = [np.flatnonzero(shared.series == s) for s in range(count)]
    kernels = {
        f"k{k}": term.USHOKernel(1.0, 1.0, 1.0, 1e-12) if d else term.Matern32Kernel(1.0, 1.0)
        for k, (_, _, d) in enumerate(shared.oscillators[0])
    }
    parts = {
        "G": term.MultiSeriesKernel(term.SimpleSumKernel(**kernels), places, *np.ones((2, count)))
    }
    for s in range(count):
        walk = term.ExponentialKernel(1.0, 1.0)
        parts[f"walk{s}"] = term.MultiSeriesKernel(walk, places, np.eye(count)[s])
    errors = term.Error(np.sqrt(shared.white[0]))
    model = cov.Cov(shared.time - shared.time.mean(), errors=errors, **parts)

    def settings(r: int) -> dict[str, float]:
        named = {}
        for k, (variance, c, d) in enumerate(shared.oscillators[r]):
            rate = np.hypot(c, d)
            shape = {"P0": 2 * np.pi / rate, "Q": rate / (2 * c)} if d else {"rho": np.sqrt(3) / c}
            named |= {f"G.k{k}_{name}": x for name, x in (shape | {"sig": variance**0.5}).items()}
        for s, (a, b) in enumerate(shared.loadings[r] / shared.deviations[r]):
            named |= {f"G.alpha_{s}": a, f"G.beta_{s}": b}
            named[f"walk{s}.a"], named[f"walk{s}.la"] = shared.walks[r, s]
        return named

    prepared = [settings(r) for r in range(len(shared.white))]
    names, numbers = list(prepared[0]), [list(each.values()) for each in prepared]

    def log_likelihood(r: int, values: np.ndarray) -> float:
        errors._sig = np.sqrt(shared.white[r])  # spleaf has no parameter for each point's own
        model.set_param(numbers[r], names)
        return model.loglike(values)

    return log_likelihood
