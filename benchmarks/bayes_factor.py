"""The tests of a search on simulated stars: false alarms, and planets found. Prints Markdown.

    python -m benchmarks.bayes_factor false-alarms [--stars 1000] [--kinds spots outliers cycle ...]
    python -m benchmarks.bayes_factor power [--stars 300]
    python -m benchmarks.bayes_factor third-planet [--stars 300]

The p-values of the first come by the economies of `false_alarms`.
"""

import argparse
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

import threesd_bayes as sd
from benchmarks.active_stars import ROTATION, epochs, quasi_periodic, spots, stars
from benchmarks.false_alarms import our_p_values
from benchmarks.false_alarms_scenarios import Scenario
from benchmarks.survey_score import matches
from tests.orbits import keplerian
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

Rng = np.random.Generator
LEVELS, MODES = (0.1, 0.01), ("prior", "empirical")
STARS_PER_CYCLE = 50


def quiet(days: np.ndarray, rng: Rng, count: int) -> np.ndarray:
    """Error bars of 1 m/s, a jitter, and a walk over days to weeks, each of about 1.5 m/s."""
    lag, series = np.abs(days[:, None] - days), []
    for jitter, red, timescale in rng.lognormal(np.log([1.5, 1.5, 10]), 0.5, (count, 3)):
        covariance = red**2 * np.exp(-lag / timescale) + (1 + jitter**2) * np.eye(len(days))
        series.append(np.linalg.cholesky(covariance) @ rng.normal(size=len(days)))
    return np.array(series)


def with_outliers(days: np.ndarray, rng: Rng, count: int) -> np.ndarray:
    """Two points in a hundred get a further normal error, of 3 to 100 times the star's scatter."""
    series = quiet(days, rng, count)
    sizes = series.std(axis=1, keepdims=True) * np.exp(
        rng.uniform(np.log(3), np.log(100), series.shape)
    )
    return series + (rng.random(series.shape) < 0.02) * rng.normal(0, sizes)


@dataclass(frozen=True)
class MagneticCycle:
    """A cycle that rises fast and falls slowly, and the S-index that shows it through noise."""

    days: np.ndarray
    period: float
    start: float

    def level(self, lag: np.ndarray | float = 0.0) -> np.ndarray:
        turn = 2 * np.pi * ((self.days - lag) / self.period + self.start)
        return np.sin(turn) + 0.3 * np.sin(2 * turn)

    def model(self, noise: np.ndarray, data: sd.RVData):
        index = {"s_index": self.level() + 0.5 * noise}
        return sd.star_model(sd.RVData(data.time, data.rv, data.rv_err, indicators=index))

    def stars(self, rng: Rng, count: int) -> np.ndarray:
        """The velocities follow it by 2 to 10 m/s, early or late by a twentieth of a cycle."""
        lags = rng.normal(0, self.period / 20, (count, 1))
        return quiet(self.days, rng, count) + rng.uniform(2, 10, (count, 1)) * self.level(lags)


def scenarios(kind: str, count: int) -> list[tuple[Scenario, int]]:
    """Each with its number of stars. Those of one scenario share their epochs and their model."""
    rng, made = (
        np.random.default_rng(1),
        partial(Scenario, kind, rv_err=1.0, slope=True, test="any-planets"),
    )
    active = {"spots": spots, "quasi-periodic": quasi_periodic}
    if kind in active:
        days = epochs(100, 2, 120, rng)
        return [
            (
                made(
                    days,
                    None,
                    partial(stars, active[kind], days),
                    partial(sd.star_model, rotation_period=ROTATION),
                    0,
                ),
                count,
            )
        ]
    if kind != "cycle":
        days = epochs(100, 4, 240, rng)
        draw = partial({"quiet": quiet, "outliers": with_outliers}[kind], days)
        return [(made(days, None, draw, sd.star_model, 0), count)]
    found = []
    for _ in range(count // STARS_PER_CYCLE):
        cycle = MagneticCycle(
            days := epochs(80, 14, 240, rng), rng.uniform(2000, 4500), rng.random()
        )
        found.append(
            (
                made(days, None, cycle.stars, partial(cycle.model, rng.normal(size=80)), 0),
                STARS_PER_CYCLE,
            )
        )
    return found


def bands(count: int) -> str:
    ends = (100 * np.array(stats.binom.interval(0.99, count, x)) / count for x in LEVELS)
    return f"99% bands for {count} stars: " + ", ".join(f"{a:.1f} to {b:.1f}%" for a, b in ends)


def rates(p_values: np.ndarray) -> str:
    return " / ".join(f"{100 * np.mean(p_values <= x):.1f}" for x in LEVELS)


def false_alarms(count: int, kinds: list[str]) -> None:
    print(
        bands(count), "\n\n| Stars | Prior | Empirical | Both, as in `search` |\n|---|---|---|---|"
    )
    for kind in kinds:
        found = []
        for number, (scenario, size) in enumerate(scenarios(kind, count)):
            seeds = Seeds(1).below(kind, number)
            series = scenario.draw(seeds.rng("stars"), size)
            own = our_p_values(scenario, series, np.zeros(size, dtype=bool), seeds, MODES, size)
            found.append([own[mode] for mode in MODES])
        prior, empirical = np.hstack(found)
        cells = map(rates, (prior, empirical, np.maximum(prior, empirical)))
        print(f"| {kind} | {' | '.join(cells)} |", flush=True)


def power(count: int) -> None:
    """Both tests see the same stars, each at the level that 1% of those without a planet reach.

    In brackets is the share that passes with its peak on the planet's period, and not on an alias.
    """
    rng = np.random.default_rng(2)
    days = epochs(100, 4, 240, rng)
    noise, span = quiet(days, rng, 20 * count), np.ptp(days)
    data = sd.RVData(days, noise[0], 1.0)
    tests = [
        Detector(data, sd.star_model(data, rotation_period=False), DetectorOptions(test=x))
        for x in ("bayes-factor", "likelihood-ratio")
    ]
    levels = [np.quantile(test(Replicates(noise)).statistic, 0.99) for test in tests]
    print("| Period (d) | e | K (m/s) | Bayes factor | Likelihood ratio |\n|---|---|---|---|---|")
    circular = [
        (0.7, 0, 1.7),
        (1.3, 0, 1.7),
        (3, 0, 1.8),
        (10, 0, 2.2),
        (40, 0, 2.8),
        (130, 0, 3.3),
        (500, 0, 3.6),
    ]
    for centre, e, size in [*circular, (40, 0.6, 4), (40, 0.8, 6), (130, 0.8, 7)]:
        period, (omega, start) = (
            centre * rng.uniform(0.9, 1.1, (count, 1)),
            rng.random((2, count, 1)),
        )
        batch = Replicates(
            noise[:count] + keplerian(days, period, size, e, 2 * np.pi * omega, start * period)
        )
        shares = []
        for test, level in zip(tests, levels, strict=True):
            statistic, frequency = test(batch)
            right = np.abs(frequency - 1 / period[:, 0]) < 0.7 / span
            shares.append(
                f"{np.mean(statistic > level):.0%} ({np.mean((statistic > level) & right):.0%})"
            )
        print(f"| {centre} | {e} | {size} | {' | '.join(shares)} |", flush=True)


def third_planet(count: int) -> None:
    """False alarms in the step after two accepted planets, which it has only to first order."""
    rng, p_values, days = np.random.default_rng(3), [], epochs(60, 2, 240, np.random.default_rng(3))
    for seed in range(count):
        periods = np.exp(rng.uniform(np.log([3, 30]), np.log([20, 200])))
        shapes = rng.beta(0.867, 3.03, 2) * (1 - periods ** (-2 / 3))
        sizes = np.exp(rng.uniform(np.log(3), np.log(100), 2))
        rv = rng.normal(0, 1.5, 60) + sum(
            keplerian(days, period, size, e, *rng.uniform(0, [2 * np.pi, period]))
            for period, size, e in zip(periods, sizes, shapes, strict=True)
        )
        data, quick = sd.RVData(days, rv, 1.0), {"random_seed": seed, "progressbar": False}
        two = sd.search(data, sd.null_model(data), threshold=LEVELS[0], max_signals=2, **quick)
        claims = two.signals.query("accepted")["period"]
        if all(any(matches(claim, x, np.ptp(days)) for claim in claims) for x in periods):
            for level in LEVELS:  # a step decides only its own threshold
                step = two.resume(max_signals=3, threshold=level).signals.iloc[2]
                if step["p_value"] > level:
                    break
            p_values.append(step["p_value"] if level == LEVELS[0] else min(step["p_value"], 0.1))
    print(bands(len(p_values)), f"\nFalse alarms at 10 / 1%: {rates(np.array(p_values))}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=("false-alarms", "power", "third-planet"))
    parser.add_argument("--stars", type=int, help="of each kind")
    parser.add_argument(
        "--kinds", nargs="+", default=["quiet", "outliers", "cycle", "spots", "quasi-periodic"]
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if arguments.study == "false-alarms":
        false_alarms(arguments.stars or 1000, arguments.kinds)
    elif arguments.study == "power":
        power(arguments.stars or 300)
    else:
        third_planet(arguments.stars or 300)


if __name__ == "__main__":
    main()
