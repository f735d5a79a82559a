"""Six stars with known noise. They are simulated with NumPy alone, from full covariances."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pymc as pm

import threesd_bayes as sd
from threesd_bayes import noise, nuisance

PLANET_PERIOD = 5.3
ROTATION_PRIOR = (25.0, 2.0)
"""What the analyst knows of a rotation period, in days. The true one is 24."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """A sampling, the truth, and the null model that an analyst would write."""

    title: str
    time: np.ndarray
    frequency: np.ndarray
    draw: Callable[[np.random.Generator, int], np.ndarray]
    """Velocities (count, N) without a planet."""
    model: Callable[[sd.RVData], pm.Model]
    amplitude: float
    """Of the planet, in m/s."""
    kernel: str = "white"
    """The family of the noise, for the peers."""
    rv_err: np.ndarray | None = None
    instrument: np.ndarray = field(default_factory=lambda: np.array("default"))
    slope: bool = False
    harmonics: bool = False
    test: str = "max"

    def data(self, rv):
        instrument = np.broadcast_to(self.instrument, self.time.shape)
        return sd.RVData(self.time, rv, self.rv_err, instrument)

    def planets(self, rng, count):
        """Velocities (count, N) with a circular orbit of random phase."""
        phase = 2 * np.pi * (self.time / PLANET_PERIOD + rng.random((count, 1)))
        return self.draw(rng, count) + self.amplitude * np.sin(phase)

    @property
    def columns(self):
        """The offsets and any slope, (P, N)."""
        labels = np.broadcast_to(self.instrument, self.time.shape)
        offsets = [(labels == name).astype(float) for name in np.unique(labels)]
        trend = (self.time - self.time.mean()) / np.ptp(self.time)
        return np.array([*offsets, *([trend] if self.slope else [])])


def _nights(count, among, seed):
    rng = np.random.default_rng(seed)
    return np.sort(rng.choice(among, count, replace=False)) + rng.uniform(-0.1, 0.1, count)


def _grid(highest, count):
    return np.linspace(highest / count, highest, count)


def _gaussian(covariance, mean=0.0):
    root = np.linalg.cholesky(covariance)
    return lambda rng, count: mean + rng.standard_normal((count, len(root))) @ root.T


def _lag(time):
    return np.abs(time[:, None] - time)


def _exponential(title, points, nights, amplitude):
    time = _nights(points, nights, 1)
    covariance = 2.0**2 * np.exp(-_lag(time) / 8) + np.eye(points)
    return Scenario(
        title,
        time,
        _grid(0.5, nights * 5 // 2),
        _gaussian(covariance, 3 + 0.01 * time),
        lambda data: sd.null_model(data, nuisance.Polynomial(1), noise.Exponential()),
        amplitude,
        "exponential",
        slope=True,
    )


def exponential():
    return _exponential("Exponential noise", 80, 240, 1.6)


def thirty_points():
    return _exponential("30 points", 30, 90, 3.0)


def three_instruments():
    time, rng = _nights(80, 240, 2), np.random.default_rng(2)
    which = np.clip((time / 80 + rng.normal(0, 0.4, len(time))).astype(int), 0, 2)
    errors = np.array([2.5, 1.2, 0.6])[which] * rng.lognormal(0, 0.3, len(time))
    jitter, offset = np.array([1.0, 1.5, 0.7])[which], np.array([-20.0, 5.0, 12.0])[which]
    return Scenario(
        "Three instruments",
        time,
        _grid(0.5, 600),
        _gaussian(np.diag(errors**2 + jitter**2), offset),
        sd.null_model,
        1.2,
        rv_err=errors,
        instrument=np.array(["A", "B", "C"])[which],
    )


def _oscillator(lag, period, quality):
    """The correlation of an underdamped oscillator that rings at this period."""
    ratio, phase = 1 / np.sqrt(4 * quality**2 - 1), 2 * np.pi * lag / period
    return np.exp(-ratio * phase) * (np.cos(phase) + ratio * np.sin(phase))


def seasons():
    time = _nights(80, np.r_[0:120, 365:485], 3)
    lag, errors = _lag(time), np.full(len(time), 0.8)
    rotation = 6 * _oscillator(lag, 24, 6.5) + 3 * _oscillator(lag, 12, 3.5)
    return Scenario(
        "Seasons, rotation noise",
        time,
        _grid(0.25, 600),
        _gaussian(rotation + np.diag(errors**2 + 0.6**2)),
        lambda data: sd.null_model(data, noise=noise.Rotation(pm.Normal.dist(*ROTATION_PRIOR))),
        1.6,
        "rotation",
        errors,
    )


def _student_model(data):
    scatter = data.rv.std()
    with pm.Model() as model:
        offset = pm.Normal("offset", data.rv.mean(), 10 * scatter)
        scale, freedom = pm.HalfNormal("scale", scatter), pm.Gamma("freedom", 2, 0.1)
        pm.StudentT("rv", nu=freedom, mu=offset, sigma=scale, observed=data.rv)
    return model


def student():
    return Scenario(
        "Student-t noise",
        _nights(80, 240, 4),
        _grid(0.5, 600),
        lambda rng, count: 1.5 * rng.standard_t(4, (count, 80)),
        _student_model,
        1.7,
    )


def fitted_period():
    time = _nights(80, 240, 5)
    phase, errors = 2 * np.pi * time / 24, np.full(len(time), 0.8)
    spots = 2.5 * np.sin(phase + 0.5) + 1.2 * np.sin(2 * phase + 2)
    return Scenario(
        "Fitted rotation period",
        time,
        _grid(0.5, 600),
        _gaussian(np.diag(errors**2 + 1.0), spots),
        lambda data: sd.null_model(data, nuisance.Harmonics(pm.Normal.dist(*ROTATION_PRIOR))),
        1.1,
        rv_err=errors,
        harmonics=True,
    )


SCENARIOS = {
    make.__name__: make
    for make in (exponential, three_instruments, seasons, thirty_points, student, fitted_period)
}
