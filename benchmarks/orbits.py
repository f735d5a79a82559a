"""Compare `orbits` with RadVel, and see that it mixes on five planets. Prints Markdown.

    python -m benchmarks.orbits [hd164922] [51peg] [hd10180] [--against CLONE]

It needs ``pip install radvel``, and published files that ``python -m benchmarks.public`` fetches.
With ``--against``, another clone of this project searches HD 10180, and both sample that search.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import arviz as az
import emcee
import numpy as np
import pymc as pm
import radvel

import threesd_bayes as sd
from benchmarks.public import data_file

ELEMENTS = "period", "amplitude", "eccentricity", "omega", "transit_time", "minimum_mass"
BASIS = "per tc secosw sesinw k"
MOST_ECCENTRIC = 0.99
"""RadVel's own limit. Below it, its usual basis gives the eccentricity a uniform prior."""
STEPS_PER_PARAMETER, WALKERS_PER_PARAMETER = 200, 3


def searched(data, model, planets, shortest):
    """The first planets, from a search that is only as long as it takes to accept them."""
    frequency = np.arange(0.5, np.ptp(data.time) / shortest, 0.2) / np.ptp(data.time)
    size = {"modes": "empirical", "draws": 25, "replicates": 4, "threshold": 0.05}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of stopping early
        return sd.search(
            data,
            model,
            frequency=frequency,
            max_signals=planets,
            random_seed=1,
            progressbar=False,
            **size,
        )


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def radvel_posterior(data, kept, start):
    """RadVel's orbits, offsets and jitters, from elements (J,). Its priors are all uniform."""
    count, parameters = len(start["period"]), radvel.Parameters(len(start["period"]), basis=BASIS)
    pair = np.sqrt(start["eccentricity"]) * np.exp(1j * start["omega"])
    values = start["period"], start["transit_time"], pair.real, pair.imag, start["amplitude"]
    for j in range(count):
        for name, value in zip(BASIS.split(), values, strict=True):
            parameters[f"{name}{j + 1}"] = radvel.Parameter(value[j])
    parameters["dvdt"], parameters["curv"] = (radvel.Parameter(0.0, vary=False) for _ in range(2))
    labels = np.unique(data.instrument)
    for i in range(len(labels)):
        parameters[f"gamma_{i}"] = radvel.Parameter(0.0, vary=False, linear=True)
        parameters[f"jit_{i}"] = radvel.Parameter(float(np.median(data.rv_err)))
    model, parts = radvel.RVModel(parameters), []
    for i, label in enumerate(labels):
        own = kept & (data.instrument == label)
        columns = data.time[own], data.rv[own], data.rv_err[own]
        parts.append(radvel.likelihood.RVLikelihood(model, *columns, suffix=f"_{i}"))
    posterior = radvel.posterior.Posterior(radvel.likelihood.CompositeLikelihood(parts))
    posterior.priors += [
        radvel.prior.EccentricityPrior(count, MOST_ECCENTRIC),
        radvel.prior.PositiveKPrior(count),
        *(radvel.prior.HardBounds(f"jit_{i}", 0, 100) for i in range(len(labels))),
    ]
    return posterior


def radvel_draws(data, kept, start, stellar_mass):
    """Each element (walker, step, J), by emcee with differential moves, which mix the fastest."""
    posterior, rng = radvel_posterior(data, kept, start), np.random.default_rng(1)
    posterior = radvel.fitting.maxlike_fitting(posterior, verbose=False)
    names, best = posterior.name_vary_params(), posterior.get_vary_params()
    walkers, steps = WALKERS_PER_PARAMETER * len(best), STEPS_PER_PARAMETER * len(best)
    scale = [1e-7 * x if n.startswith("per") else 1e-2 for n, x in zip(names, best, strict=True)]
    sampler = emcee.EnsembleSampler(
        walkers, len(best), posterior.logprob_array, moves=emcee.moves.DEMove()
    )
    first = best + scale * rng.standard_normal((walkers, len(best)))
    state = emcee.State(first, random_state=np.random.RandomState(1).get_state())
    sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    chain = sampler.get_chain(discard=steps // 4).swapaxes(0, 1)
    period, transit, x, y, size = (
        chain[..., [names.index(f"{name}{j + 1}") for j in range(len(start["period"]))]]
        for name in BASIS.split()
    )
    e = x**2 + y**2
    omega = start["omega"] + np.angle((x + 1j * y) * np.exp(-1j * start["omega"]))
    mass = radvel.utils.Msini(size.ravel(), period.ravel(), stellar_mass, e.ravel(), "earth")
    values = period, size, e, omega, transit, np.reshape(mass, e.shape)
    return dict(zip(ELEMENTS, values, strict=True))


def effective(draws):
    """The bulk effective sample size of one element (chain, draw)."""
    return float(az.ess(draws))


def against_radvel(name, data, planets, shortest, stellar_mass):
    found = searched(data, sd.null_model(data), planets, shortest)
    uniform = pm.Uniform.dist(0, MOST_ECCENTRIC)
    result, our_time = timed(sd.orbits, found, stellar_mass, 1, False, eccentricity=uniform)
    ours = {element: result["posterior"][element].values for element in ELEMENTS}
    start = {element: np.median(x, axis=(0, 1)) for element, x in ours.items()}
    kept = result["observed_data"]["outlier"].values == 0
    theirs, their_time = timed(radvel_draws, data, kept, start, stellar_mass)

    print(f"\n{name}: {kept.sum()} of {len(data)} points\n")
    print("| Planet | Element | `orbits` | RadVel | Shift | Ratio of widths |\n" + "|---" * 6 + "|")
    for j in range(planets):
        for element in ELEMENTS:
            a, b = ours[element][..., j], theirs[element][..., j]
            places = max(1 - int(np.floor(np.log10(b.std()))), 0)
            cells = [f"{x.mean():.{places}f} ± {x.std():.{places}f}" for x in (a, b)]
            cells += [f"{(a.mean() - b.mean()) / b.std():+.2f}", f"{a.std() / b.std():.2f}"]
            print(f"| {j + 1} | {element} | {' | '.join(cells)} |")
    for tool, draws, seconds in (("orbits", ours, our_time), ("RadVel", theirs, their_time)):
        least = min(effective(x[..., j]) for x in draws.values() for j in range(planets))
        print(f"\n{tool}: {seconds:.1f} s, at least {least:.0f} effective draws")


def timed_orbits(found):
    result, seconds = timed(sd.orbits, found, 1.06, 1, False)
    table = az.summary(result, round_to="none")
    print(f"\nHD 10180: periods of {found.signals['period'].round(2).tolist()} d, {seconds:.1f} s")
    print(f"R-hat up to {table['r_hat'].max():.3f}, at least", end=" ")
    print(f"{table['ess_bulk'].min():.0f} (bulk) and {table['ess_tail'].min():.0f} (tail) draws")


def five_planets():
    data = sd.read_rv(data_file("hd10180.kms.rv"), rv_unit="km/s")
    timed_orbits(searched(data, sd.star_model(data), 5, 5.0))


IN_THE_CLONE = """
import sys
from benchmarks.orbits import sd, searched, timed
data = sd.read_rv(sys.argv[1], rv_unit="km/s")
sd.save(found := searched(data, sd.star_model(data), 5, 5.0), sys.argv[2])
print(f"The other clone: {timed(sd.orbits, found, 1.06, 1, False)[1]:.1f} s")
"""


def against_a_clone(folder):
    """The same planets and the same null model, whatever the defaults have become."""
    with tempfile.TemporaryDirectory() as scratch:
        paths = data_file("hd10180.kms.rv").resolve(), Path(scratch) / "search.nc"
        subprocess.run([sys.executable, "-c", IN_THE_CLONE, *paths], cwd=folder, check=True)
        timed_orbits(sd.load(paths[1]))


STARS = {
    "hd164922": lambda: against_radvel(
        "HD 164922", sd.example_data("hd164922").bin_nightly(), 2, 20.0, 0.874
    ),
    "51peg": lambda: against_radvel(
        "51 Peg", sd.read_rv(data_file("51 Peg_ELODIE.rdb")), 1, 3.0, 1.11
    ),
    "hd10180": five_planets,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stars", nargs="*", help=f"any of {', '.join(STARS)}; by default all")
    parser.add_argument("--against", metavar="CLONE", help="such as one of an earlier release")
    given = parser.parse_args()
    for star in given.stars or STARS:
        STARS[star]()
    if given.against:
        against_a_clone(given.against)
