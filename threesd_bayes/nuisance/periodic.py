"""Sinusoids at the harmonics of a period."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.data.arrays import as_days
from threesd_bayes.nuisance.base import Guess, Nuisance
from threesd_bayes.parts import SPEED, Builder, Parameter


@dataclass(frozen=True, eq=False, repr=False)
class Harmonics(Nuisance):
    """A cosine and a sine at each of some harmonics of a period, which may be free.

    Parameters
    ----------
    period : float or prior
        In days. A free period is refitted on every replicate.
    harmonics : sequence of int, default (1, 2)
        Multiples of the frequency ``1 / period``.
    window : (float, float), optional
        The first and last time in days at which the term acts: one season, say.
    name : str, optional
        The prefix of the variables' names.
    amplitude : float or prior, optional
        For each coefficient, in m/s: first the cosines, then the sines, with phase zero midway
        between the first and the last point of the window.
    """

    period: Parameter
    harmonics: Sequence[int] = (1, 2)
    window: tuple[float, float] | None = None
    name: str | None = None
    _: KW_ONLY
    amplitude: Parameter = None

    def __post_init__(self) -> None:
        orders = np.asarray(self.harmonics)
        whole = orders.ndim == 1 and orders.dtype.kind in "iu" and (orders > 0).all()
        if not whole or len(set(orders)) < len(orders):
            raise ValueError(
                f"harmonics must list distinct positive whole numbers, such as (1, 2); got "
                f"{self.harmonics!r}."
            )

    def _season(self, time: np.ndarray) -> tuple[int, int]:
        if self.window is None:
            return 0, len(time)
        window = [as_days(edge).item() for edge in self.window] if np.iterable(self.window) else []
        if len(window) != 2:
            raise ValueError(f"window must be (start, end) in days; got {self.window!r}.")
        start, stop = time.searchsorted(window[0]), time.searchsorted(window[1], side="right")
        if stop - start <= 2 * len(self.harmonics):
            raise ValueError(
                f"The window {self.window} holds {max(stop - start, 0)} points, too few for "
                f"{len(self.harmonics)} harmonics. The data run from {time[0]:.2f} to "
                f"{time[-1]:.2f}: give the window on that scale, or use fewer harmonics."
            )
        return int(start), int(stop)

    def build(self, builder: Builder, guess: Guess) -> Variable:
        name, time = builder.unique(self.name or "harmonics"), builder.data.time
        start, stop = self._season(time)
        period = builder.rotation(f"{name}_period", self.period)
        amplitudes = builder.parameter(
            f"{name}_amplitudes",
            self.amplitude,
            lambda: pm.Normal.dist(0, 2 * builder.scatter),
            SPEED,
            shape=(2 * len(self.harmonics),),
            wide=True,
        )
        days = time[start:stop] - (time[start] + time[stop - 1]) / 2
        phase = 2 * np.pi * np.outer(self.harmonics, days) / period
        signal = pt.dot(amplitudes, pt.concatenate([pt.cos(phase), pt.sin(phase)]))
        if stop - start == len(time):
            return signal
        return pt.concatenate([np.zeros(start), signal, np.zeros(len(time) - stop)])
