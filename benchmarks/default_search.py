"""How often ``threesd-bayes search FILE``, with no flag, finds a planet where there is none.

    python -m benchmarks.default_search [--stars 200] [--seed 1] [--planets 2]

Each star is written to a file, and goes through the command's own entry point. No star is drawn
from `star_model`, and no file gives a rotation period or an activity indicator. With
``--planets``, each star has so many plain ones, and the step after those is counted, wherever the
search has accepted just them. Prints Markdown.
"""

import argparse
import io
import json
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.active_stars import Rng, epochs, quasi_periodic, spots
from benchmarks.survey_score import matches
from threesd_bayes import cli

THRESHOLD = 0.01
KINDS = {
    "Quiet": (None, False),
    "Quiet, unbinned": (None, True),
    "Spots": (spots, False),
    "Spots, unbinned": (spots, True),
    "Quasi-periodic": (quasi_periodic, False),
}
"""The activity of each kind of star, and whether a night holds several exposures."""


def log_uniform(low: float, high: float, rng: Rng) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def star(kind: str, rng: Rng) -> pd.DataFrame:
    """30 to 100 nights in one to four seasons, and a scatter that the error bars understate.

    An unbinned star has half as many nights, each with two to four exposures that share an error.
    An active one turns in 4 to 45 days, and varies by 2 to 12 m/s.
    """
    activity, unbinned = KINDS[kind]
    count = rng.integers(30, 101) // (1 + unbinned)
    nights = epochs(count, rng.integers(1, 5), rng.integers(120, 241), rng)
    exposures = rng.integers(2, 5, count) if unbinned else np.ones(count, dtype=int)
    days = np.concatenate(
        [x + 0.005 * np.arange(n) for x, n in zip(nights, exposures, strict=True)]
    )
    errors = log_uniform(0.6, 2.5, rng) * rng.lognormal(0, 0.2, len(days))
    rv = rng.normal(0, np.hypot(errors, 0.5))
    rv += rng.normal(0, log_uniform(1, 3, rng), count).repeat(exposures)
    if activity is not None:
        signal = activity(days, log_uniform(4, 45, rng), rng)
        rv += log_uniform(2, 12, rng) * signal / (signal.std() or 1)
    return pd.DataFrame({"bjd": 2456000.6 + days, "rv [m/s]": rv, "rv_err [m/s]": errors})


def with_planets(table: pd.DataFrame, count: int, rng: Rng) -> list[float]:
    """Add circular planets of 2.5 to 40 d, each of twice the star's scatter. Gives the periods."""
    periods = 2.5 * 16 ** ((np.arange(count) + rng.uniform(0, 0.7, count)) / max(count, 1))
    turns = table[["bjd"]].to_numpy() / periods + rng.random(count)
    table["rv [m/s]"] += 2 * np.sqrt(2) * table["rv [m/s]"].std() * np.sin(2 * np.pi * turns).sum(1)
    return periods.tolist()


def step_after(rows: list[dict], periods: list[float], span: float) -> dict | None:
    """The row after those of the planets; None unless the first rows are just these, accepted."""
    first = [row["period"] for row in rows[: len(periods)] if row["accepted"]]
    found = all(any(matches(claim, period, span) for claim in first) for period in periods)
    return rows[len(periods)] if found and len(rows) > len(periods) else None


def searched(path: Path, seed: int) -> list[dict]:
    """The rows that the command prints. The two flags only fix the seed and the format."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as said:
        status = cli.main(["search", str(path), "--seed", str(seed), "--json"])
    if status:
        raise RuntimeError(said.getvalue())
    return json.loads(out.getvalue())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stars", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--planets", type=int, default=0)
    arguments, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        for number in range(arguments.stars):
            kind, path = list(KINDS)[number % len(KINDS)], Path(folder, f"{number}.csv")
            table = star(kind, rng := np.random.default_rng([arguments.seed, number]))
            periods = with_planets(table, arguments.planets, rng)
            table.to_csv(path, index=False)
            start, steps = time.process_time(), searched(path, number)
            seconds = time.process_time() - start
            if (step := step_after(steps, periods, np.ptp(table["bjd"]))) is None:
                print(f"{number} {kind}: its planets were not found first", flush=True)
                continue
            p = step["p_value"]
            rows.append((kind, 1, step["accepted"], p <= THRESHOLD, p <= 0.1, seconds))
            print(f"{number} {kind}: p = {p:.3g} in {seconds:.1f} s", flush=True)
    columns = ["The stars", "Number", "With a false planet", "With p below 1%", "With p below 10%"]
    table = pd.DataFrame(rows, columns=(columns := [*columns, "Core-seconds"]))
    table = table.groupby(columns[0], sort=False).sum()
    table.loc["All"] = table.sum()
    print()
    for cells in [columns, ["---"] * len(columns), *table.round().astype(int).itertuples()]:
        print(f"| {' | '.join(map(str, cells))} |")
    for level in (THRESHOLD, 0.1):
        low, high = stats.binom.interval(0.99, len(rows), level)
        print(f"\nAt {level:.0%}, the 99% band is {low:.0f} to {high:.0f} stars.")


if __name__ == "__main__":
    main()
