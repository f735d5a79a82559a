"""How often a search doubts a sound ephemeris or sound instruments, and how often it sees a fault.

    python -m benchmarks.false_flags [--stars 300]

Each simulated star has one transiting planet, seen by two or three instruments. The checks need no
p-value, so the planet is fitted and checked as in a search, and nothing is simulated from the null.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import threesd_bayes as sd
from threesd_bayes.planets import kepler
from threesd_bayes.studies.search import search
from threesd_bayes.studies.search.known import stated_planets
from threesd_bayes.studies.search.procedure import Progress, SearchPlan
from threesd_bayes.studies.search.table import signal_table

SPAN, WHITE, RED, MEMORY = 200.0, 2.0, 2.0, 5.0
"""In days and m/s. Every second star has red noise too, with this size and timescale."""
FAULTS = ("none", "ephemeris a quarter orbit off", "one instrument half a day off")


def simulated(
    rng: np.random.Generator, red: bool, fault: str
) -> tuple[sd.RVData, sd.Planet, float]:
    """A star, what is said of its planet, and that planet's K in standard errors of white noise."""
    size = rng.integers(30, 101)
    time, instrument = (
        np.sort(rng.uniform(0, SPAN, size)),
        rng.integers(rng.integers(2, 4), size=size),
    )
    period, transit = np.exp(rng.uniform(np.log(2), np.log(20))), rng.uniform(0, SPAN)
    strength = np.exp(rng.uniform(np.log(1), np.log(50)))
    shape = rng.rayleigh(0.05) * np.exp(2j * np.pi * rng.random())
    orbit = np.array([1 / period, 0, shape.real, shape.imag, 1])
    orbit[kepler.PHASE] = kepler.longitude_at_transit(orbit) - transit / period
    rv = strength * WHITE * np.sqrt(2 / size) * kepler.unit_velocities(time, orbit)
    covariance = WHITE**2 * np.eye(size) + red * RED**2 * np.exp(
        -abs(time[:, None] - time) / MEMORY
    )
    rv += np.linalg.cholesky(covariance) @ rng.standard_normal(size)
    time = time - 0.5 * (instrument == 1) * (fault == FAULTS[2])
    planet = sd.Planet(period, transit + period / 4 * (fault == FAULTS[1]))
    return sd.RVData(time, rv, np.full(size, 0.8 * WHITE), instrument.astype(str)), planet, strength


def row_of(seed: int, fault: str) -> dict:
    red = bool(seed % 2)
    data, planet, strength = simulated(np.random.default_rng(seed), red, fault)
    model = sd.null_model(data, noise=sd.noise.Exponential() if red else None)
    defaults = {name: x for name, x in (search.__kwdefaults__ or {}).items() if name != "planets"}
    known = stated_planets(data, model, {"b": planet})[0]
    table = signal_table(Progress.start(SearchPlan.of(defaults), data, model, known))[0]
    flags = table.iloc[0][["off_ephemeris", "instruments_differ"]]
    return {"fault": fault, "strong": strength > 10, "stars": 1, **flags.astype(int)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stars", type=int, default=300, help="with no fault; a fifth with each")
    stars = parser.parse_args().stars
    warnings.simplefilter("ignore")
    counts = zip(FAULTS, (stars, stars // 5, stars // 5), strict=True)
    rows = pd.DataFrame([row_of(seed, fault) for fault, count in counts for seed in range(count)])
    print("Stars that were flagged. A strong planet has K over 10 standard errors of white noise.")
    print(rows.groupby(["fault", "strong"], sort=False).sum().to_string())


if __name__ == "__main__":
    main()
