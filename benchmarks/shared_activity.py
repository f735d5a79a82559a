"""Activity that is shared with the indicators: what it gains, its false alarms and its speed.

    python -m benchmarks.shared_activity gain|approximation|speed
    python -m benchmarks.shared_activity errors [--only STAR] [--threshold P]
    python -m benchmarks.shared_activity false-alarms [--stars N] [--mode MODE] [--rows FILE.jsonl]

All but ``speed``, which needs spleaf, and ``false-alarms`` read published files, which
``python -m benchmarks.public`` fetches. ``--rows`` keeps each star's p-value, for a later run.
"""

import argparse
import json
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from scipy.stats import binom

import threesd_bayes as sd
from benchmarks import real_stars, shared_reference, transits
from benchmarks.active_stars import ERROR, Rng, epochs, spot_signals
from benchmarks.public import data_file
from threesd_bayes.core.fit.shared import SharedFit
from threesd_bayes.model.graph.marks import Shared, marked
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

ROTATION, ACTIVITY = 12.0, 8.0  # days, m/s: a young star
KINDS = ("noisy", "late", "unrelated", "gap")
LEVELS = (0.1, 0.01)


def spotted_star(kind: str, rng: Rng) -> sd.RVData:
    """A star with spots and no planet, whose two indicators follow the area that they cover.

    They have a noise of 0.15 of their signal, or 0.6 if ``"noisy"``. They are 0.05 to 0.3 rotations
    ``"late"``, or those of an ``"unrelated"`` star of the same period, or have a ``"gap"`` over the
    last 40% of the nights. Any other kind has no such fault.
    """
    days, period = epochs(60, 1, 90, rng), ROTATION * rng.lognormal(0, 0.08)
    both = np.concatenate([days - period * rng.uniform(0.05, 0.3) * (kind == "late"), days])
    (_, velocity), (area, _) = (x.reshape(2, -1) for x in spot_signals(both, period, rng))
    area = spot_signals(days, period, rng)[1] if kind == "unrelated" else area

    def seen(signal: np.ndarray, size: float, error: float) -> np.ndarray:
        return size * signal / (signal.std() or 1) + rng.normal(0, error, len(days))

    error = 0.6 if kind == "noisy" else 0.15
    indicators = {"rhk": seen(area**0.7, 1, error), "fwhm": seen(area, 1, error)}
    for values in indicators.values() if kind == "gap" else ():
        values[int(0.6 * len(days)) :] = np.nan
    return sd.RVData(days, seen(velocity, ACTIVITY, 1.2 * ERROR), ERROR, indicators=indicators)


def _p_value(mode: str, kind: str, number: int) -> dict:
    """With sharing forced, as the default would refuse the worst indicators. From 99 replicates."""
    data = spotted_star(kind, np.random.default_rng([KINDS.index(kind), number]))
    model = sd.star_model(data, ROTATION, activity="shared")
    sizes = {"draws": 99, "replicates": 1, "tail": "count", "modes": mode}
    idata = sd.significance(
        data, model, test="bayes-factor", random_seed=number, progressbar=False, **sizes
    )
    p_value = (idata["p_value"]["exceedances"].item() + 1) / 100
    return {"mode": mode, "kind": kind, "number": number, "p": p_value}


def false_alarms(mode: str, count: int, path: Path) -> None:
    rows = list(map(json.loads, path.read_text().splitlines())) if path.exists() else []
    rows = [row for row in rows if row["mode"] == mode]
    done = {(row["kind"], row["number"]) for row in rows}
    for star in ((kind, n) for n in range(count) for kind in KINDS if (kind, n) not in done):
        rows.append(_p_value(mode, *star))
        with path.open("a") as file:
            print(json.dumps(rows[-1]), file=file)
    table = pd.DataFrame(rows)
    print("| Indicators | Stars | At 10% (99% band) | At 1% (99% band) |\n|---|---|---|---|")
    for kind, own in (*table.groupby("kind"), ("all", table)):
        bands = ((x, *binom.interval(0.99, len(own), x)) for x in LEVELS)
        cells = [f"{(own['p'] <= x).sum()} ({low:.0f} to {high:.0f})" for x, low, high in bands]
        print(f"| {kind} | {len(own)} | {' | '.join(cells)} |")


def _young_stars() -> Iterator[tuple[str, sd.RVData, float, dict[str, sd.Planet]]]:
    """Each one's name, data, rotation period and planets."""
    for name in ("k2-233", "toi-560"):
        star = transits.STARS[name]
        data = sd.read_rv(data_file(f"transits/{name}.dat"), **star.reading)
        known = {x[0]: sd.Planet(x[1], x[3], eccentricity=0) for x in star.planets}
        yield name, data, star.rotation_period, known
    star = next(x for x in real_stars.stars() if x.name.startswith("corot7"))
    known = {
        str(x): sd.Planet(pm.Normal.dist(x, 1e-5 * x), eccentricity=0) for x in (0.853592, 3.698)
    }
    yield "corot-7", star.data, star.rotation, known


def _periods(known: dict[str, sd.Planet]) -> list[float]:
    given = (planet.period for planet in known.values())
    return [x if isinstance(x, float) else float(pm.draw(x, 99, 0).mean()) for x in given]


def _waves(days: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """(2 F, N): a cosine and a sine of each."""
    phase = 2 * np.pi * frequency[:, None] * days
    return np.vstack([np.cos(phase), np.sin(phase)])


def _empty_waves(days: np.ndarray, periods: list[float]) -> np.ndarray:
    """From 1.2 to 40 days, clear of the planets' peaks and of their yearly aliases."""
    frequency = np.geomspace(1 / 40, 1 / 1.2, 1000)
    apart = np.abs(frequency[:, None] - 1 / np.array(periods)).min(axis=1)
    return _waves(days, frequency[apart > max(0.7 / np.ptp(days), 0.004)])


def _scatter(waves: np.ndarray, basis: np.ndarray, residuals: np.ndarray) -> tuple[float, float]:
    """The rms amplitude of waves beside a basis, all whitened; and that of amplitude over error."""
    waves = waves - waves @ basis.T @ basis
    weight = np.vecdot(waves, waves)
    squares = (waves @ residuals / weight) ** 2
    return np.sqrt(squares.mean()), np.sqrt((squares * weight).mean())


def gain() -> None:
    """At the best fit of `star_model` beside the planets, as circular orbits."""
    print("| Star | Separate: rms (m/s), over error | The default |\n|---|---|---|")
    shares = []
    for name, data, period, known in _young_stars():
        days, series, each = data.time - data.time.mean(), data.rv[None, None], []
        planets, waves = (
            _waves(days, 1 / np.array(_periods(known))),
            _empty_waves(days, _periods(known)),
        )
        for activity in ("separate", "auto"):
            model = sd.star_model(data, period, list(data.indicators), activity=activity)
            optimizer = Detector(data, model, DetectorOptions(test="bayes-factor")).optimizer
            fit = optimizer.refit(series, optimizer(series).points, planets[None]).fit
            whitened = fit.covariance.whiten(waves[None])[0]
            each.append(_scatter(whitened, fit.basis[0], fit.innovations[0, 0]))
        print(f"| {name} |", *(f"{rms:.2f}, {ratio:.2f} |" for rms, ratio in each), flush=True)
        shares.append(each[1][0] / each[0][0])
    print(f"\nSharing lowers the rms by {1 - np.mean(shares):.0%} on average.")


def errors(only: str | None, threshold: float) -> None:
    """From `orbits` under the default model."""
    print("| Star | K (m/s) | Its error | error_ratio |\n|---|---|---|---|")
    quiet = {"random_seed": 1, "progressbar": False}
    for name, data, period, known in (x for x in _young_stars() if only in (None, x[0])):
        model = sd.star_model(data, period, list(data.indicators))
        found = sd.search(data, model, planets=known, threshold=threshold, max_signals=1, **quiet)
        table = sd.summary(sd.orbits(found, **quiet))
        cells = (
            table[x].round(2).tolist() for x in ("amplitude", "amplitude_error", "error_ratio")
        )
        print(f"| {name} |", *(f"{cell} |" for cell in cells), flush=True)


def _fit_of(data: sd.RVData, period: float) -> SharedFit:
    model = sd.star_model(data, period, list(data.indicators), activity="shared")
    return marked(model.observed_RVs, Shared)[0][1].fit


def _at_empty_periods(data: sd.RVData, fit: SharedFit, periods: list[float], exact: bool) -> str:
    """By dense algebra: the rms amplitude from 1.2 to 40 days, and that of amplitude over error.

    If ``exact``, the error of the mean of G has its true covariance, and not only the spots.
    """
    days, shared, size = data.time - data.time.mean(), fit.process, len(data)
    probes = np.tile(data.time, 2), np.eye(2).repeat(size, axis=0)
    points = shared.time, shared.loadings[0, shared.series]
    cross, prior = (shared_reference.between(shared, 0, *probes, *x) for x in (points, probes))
    unknown = prior - cross @ np.linalg.solve(shared_reference.matrix(shared, 0), cross.T)
    unknown, mean = unknown.reshape(2, size, 2, size), fit.predict(data.time)
    columns = [*np.vander(days / np.ptp(days), 3).T, *([] if exact else mean)]
    columns += [*_waves(days, 1 / np.array(periods))]
    lag, order = np.abs(days[:, None] - days), np.arange(1, 7)
    (_, decay, rate), scale = shared.oscillators[0, 1], np.hypot(1, np.median(data.rv_err))
    spots = np.exp(-decay * lag) * np.cos(rate * order[:, None, None] * lag)

    def whitened(z: np.ndarray) -> tuple[np.ndarray, ...]:
        jitter, red, *sizes = (scale / np.r_[1, 1, order] * np.exp(1.5 * z[:8])) ** 2
        ab = exact * data.rv.std() * z[9:]
        full = np.diag(data.rv_err**2 + jitter) + red * np.exp(-lag / (15 * np.exp(z[8])))
        full += np.tensordot(sizes, spots, 1) + np.einsum("i,injm,j->nm", ab, unknown, ab)
        root = np.linalg.cholesky(full)
        series = np.array([*columns, data.rv - ab @ mean]).T
        return root, *np.linalg.qr(solve_triangular(root, series, lower=True))

    def loss(z: np.ndarray) -> float:
        root, _, r = whitened(z)
        logs = np.log(np.abs([*root.diagonal(), *r.diagonal()[:-1]]))
        return logs.sum() + (r[-1, -1] ** 2 + z @ z) / 2

    root, q, r = whitened(minimize(loss, np.zeros(11), bounds=[(-4, 4)] * 11, tol=1e-6).x)
    waves = solve_triangular(root, _empty_waves(days, periods).T, lower=True).T
    return "{:.2f}, {:.2f}".format(*_scatter(waves, q[:, :-1].T, q[:, -1] * r[-1, -1]))


def approximation() -> None:
    print("| Star | Stationary error of G | Its exact covariance |\n|---|---|---|")
    for name, data, period, known in _young_stars():
        fit, periods = _fit_of(data, period), _periods(known)
        cells = (_at_empty_periods(data, fit, periods, exact) for exact in (False, True))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def _seconds(function: Callable[[], object]) -> float:
    each = []
    for _ in range(5):
        start = time.process_time()
        function()
        each.append(time.process_time() - start)
    return min(each)


def speed() -> None:
    """Three series with five oscillators and a walk each, at 64 sets of parameters."""
    print(
        "| Epochs | Ours (ms) | spleaf (ms) | Ratio | Largest difference |\n|---|---|---|---|---|"
    )
    rng, members = np.random.default_rng(0), range(64)
    for size in (124, 1000):
        series = rng.normal(size=(4, size))
        named = dict(zip(("rhk", "fwhm", "bis"), series, strict=False))
        fit = _fit_of(sd.RVData(np.arange(size) + series[3] / 9, series[3], 1, None, named), 10)
        shared = fit.process_at(rng.normal(0, 0.5, (len(members), fit.point.size)))
        peer, values = shared_reference.with_spleaf(shared), fit.indicators.values
        calls = (
            lambda shared=shared, values=values: shared.log_likelihood(values),
            lambda peer=peer, values=values: [peer(r, values) for r in members],
        )
        ours, theirs = (1000 * _seconds(call) / len(members) for call in calls)
        apart = np.abs(calls[0]() - calls[1]()).max()
        print(f"| {size} | {ours:.3f} | {theirs:.3f} | {theirs / ours:.1f} | {apart:.0e} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    studies = {x.__name__: x for x in (gain, approximation, speed)}
    studies["errors"] = lambda: errors(given.only, given.threshold)
    parser.add_argument("study", choices=[*studies, "false-alarms"])
    parser.add_argument("--stars", type=int, default=100, metavar="N", help="of each kind")
    parser.add_argument("--mode", choices=("prior", "empirical", "posterior"), default="empirical")
    parser.add_argument("--only", choices=("k2-233", "toi-560", "corot-7"))
    parser.add_argument("--threshold", type=float, default=0.01, help="a higher one is faster")
    parser.add_argument("--rows", type=Path, metavar="FILE")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.study in studies:
        return studies[given.study]()
    with tempfile.TemporaryDirectory() as folder:
        false_alarms(given.mode, given.stars, given.rows or Path(folder, "rows"))


if __name__ == "__main__":
    main()
