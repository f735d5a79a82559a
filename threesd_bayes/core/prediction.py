"""A fitted celerite process between its epochs."""

import numpy as np

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.covariance.base import Semiseparable

_ENTRIES = 2**20  # of a block of the kernel's matrix, which bounds the memory


def kernel_at(terms: Array, lag: Array) -> Array:
    """The sum of ``exp(-c tau) (a cos(d tau) + b sin(d tau) / d)`` over terms (K, 4) at any lags.

    A term is ``(a, b, c, d**2)``, and ``d**2`` may have either sign.
    """
    tau, total = np.abs(lag), np.zeros(np.shape(lag))
    for a, b, c, d2 in terms:
        d = np.sqrt(abs(d2))
        if d2 < 0:  # written so that the hyperbolic functions cannot overflow
            fading = -np.expm1(-2 * d * tau) / 2
            total += np.exp((d - c) * tau) * (a + (b / d - a) * fading)
        elif d2 == 0:
            total += np.exp(-c * tau) * (a + b * tau)
        else:
            total += np.exp(-c * tau) * (a * np.cos(d * tau) + b / d * np.sin(d * tau))
    return total


def conditional(
    time: Array, white: Array, terms: Array, series: Array, at: Array
) -> tuple[Array, Array]:
    """The process at times ``at`` (T,), given each of some series (M, N) of it plus white noise.

    With k its covariances with the epochs ``time`` (N,), and C theirs with the ``white`` variances
    added, the means (M, T) are ``k' C^-1 y``, and the variance (T,) is ``k(0) - k' C^-1 k``.
    """
    covariance = Semiseparable.of(time, white[None], terms[None])
    whitened = covariance.whiten(series[None])[0]
    means, variance = np.empty((len(series), len(at))), np.empty(len(at))
    for part in blocks(len(at), max(_ENTRIES // len(time), 1)):
        seen = covariance.whiten(kernel_at(terms, at[part, None] - time)[None])[0]
        means[:, part], variance[part] = (
            whitened @ seen.T,
            terms[:, 0].sum() - np.vecdot(seen, seen),
        )
    return means, variance.clip(0)
