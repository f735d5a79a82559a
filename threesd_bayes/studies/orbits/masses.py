"""A star's mass, and the masses and distances of its planets that follow from it."""

from typing import Any

import numpy as np
from astropy import constants
from astropy import units as u

from threesd_bayes.bridge.graph.tabulate import described, is_graph, tabulated
from threesd_bayes.bridge.graph.units import in_unit
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.planets.user_priors import cut_to_range
from threesd_bayes.studies.limits_curve import minimum_mass, solar_masses


def stellar_prior(given: Any) -> tuple[Tabulated, str]:
    """The star's mass in Suns, as a table and in words, from a number, a Quantity or a prior."""
    if not is_graph(given):
        return Tabulated.at(mass := solar_masses(given)), f"fixed at {mass:.12g}"
    given = in_unit("stellar_mass", given, u.M_sun)
    table = tabulated("stellar_mass", given)
    positive = cut_to_range("stellar_mass", table, 0.0, np.inf, "positive")
    solar_masses(table.centre)
    return positive, described(given, table)


def masses_and_axes(elements: dict[str, Array], star: Array) -> dict[str, Array]:
    """For edge-on orbits with elements (M, J), about stars (M, 1) in Suns: Earth masses and au.

    Each planet orbits the star and the planets inside it together (Jacobi coordinates; Lee & Peale
    2003, ApJ 592, 1201). With M their mass and m its own,
    ``m^3 / (M + m)^2 = P K^3 (1 - e^2)^1.5 / (2 pi G)`` and ``a^3 = G (M + m) (P / 2 pi)^2``.
    """
    period, roundness = elements["period"], np.sqrt(1 - elements["eccentricity"] ** 2)
    draws, inside = np.arange(len(period)), star[:, 0]
    pull, (mass, total) = elements["amplitude"] * roundness, np.empty((2, *period.shape))
    for planet in np.argsort(period, axis=1).T:
        own = draws, planet
        mass[own] = minimum_mass(period[own], pull[own], inside)
        total[own] = inside = inside + mass[own] * u.M_earth.to(u.M_sun)
    cube = constants.G * total * u.M_sun * (period * u.day / (2 * np.pi)) ** 2
    return {"minimum_mass": mass, "semi_major_axis": np.cbrt(cube.to_value(u.au**3))}
