"""What planets near a resonance add to each other's velocities, beyond fixed Keplerian orbits.

Near the period ratio ``j / (j - 1)``, the place of a pair's conjunctions turns at the frequency
``nu = j f_outer - (j - 1) f_inner``. Each planet forces on the other an eccentricity whose
periastron turns with it, of about ``mu / |Delta|``, where mu is its mass over the star's and
``Delta = nu / (j f_outer)`` (Lithwick, Xie & Wu 2012, ApJ 761, 122). An orbit's harmonic m + 1, of
about ``K e^m``, then splits into lines at ``(m + 1) f - n nu``, for n from 0 to m. A fixed orbit
fits only the first, and the others would pass for planets.
"""

from itertools import permutations

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.periodogram.peaks import sinusoids
from threesd_bayes.planets.kepler import AMPLITUDE, FREQUENCY, eccentricity

_SPEED = 2.13e5
"""In m/s: of an orbit of one day about the Sun. A star of a tenth its mass would only double mu."""
_NEAR = 0.1
"""The largest ``|Delta|`` at which one resonance outweighs the rest of a pair's interaction."""
_MOST_FORCED = 0.3
"""Inside a resonance the forced eccentricity stops growing, at about this for giant planets."""
_ORDERS = 5
"""The highest m. At that eccentricity, the next lines hold under a thousandth of K."""


def forced_lines(time: Array, orbits: Array) -> Array:
    """Cosines and sines (L, N) at times (N,), at the lines of orbits (J, 5) that interact.

    Each is as large as is expected of its line, in m/s.
    """
    frequency, size = [], []
    for own, other in permutations(orbits, 2):
        outer, inner = sorted((own[FREQUENCY], other[FREQUENCY]))
        j = max(np.rint(inner / (inner - outer + 1e-100)), 2)
        if (distance := abs(nu := j * outer - (j - 1) * inner) / (j * outer)) > _NEAR:
            continue
        mass = other[AMPLITUDE] / (_SPEED * np.cbrt(other[FREQUENCY]))
        forced = min(mass / (distance + 1e-100), _MOST_FORCED)
        whole = max(forced, eccentricity(own))
        for m in range(1, _ORDERS + 1):
            frequency += [(m + 1) * own[FREQUENCY] - n * nu for n in range(m + 1)]
            size += [own[AMPLITUDE] * forced * whole ** (m - 1)] * (m + 1)
    return (np.array(size)[:, None, None] * sinusoids(time, np.array(frequency))).reshape(
        -1, len(time)
    )
