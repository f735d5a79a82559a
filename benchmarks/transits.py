"""Weigh the planets of three stars from their ephemerides, and compare with the published values.

    python -m benchmarks.transits [STAR ...] [--out FOLDER]

It prints a Markdown table, and fails if a semi-amplitude is over 2.5 of our errors from the
published one. With --out, it keeps each star's results, LaTeX table and figures. It reads published
files, which ``python -m benchmarks.public`` fetches.
"""

import argparse
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pandas as pd

import threesd_bayes as sd
from benchmarks.public import data_file

MOST_ERRORS = 2.5
COLUMNS = ["pl_name", "pl_orbper", "pl_orbpererr1", "pl_tranmid", "pl_tranmiderr1", "pl_rvamp"]
"""As the NASA Exoplanet Archive names them. A search does not read the last."""


class Star(NamedTuple):
    """How a star's file is read, and what is published of it."""

    reading: dict[str, Any]
    mass: float
    rotation_period: float | None
    planets: list[tuple]
    """By `COLUMNS`. One that does not transit is left for the blind steps to find."""


PYANETI = {"rv_unit": "km/s", "time_offset": 2450000}
STARS = {
    "k2-233": Star(  # Barragan et al. 2023, with the ephemerides of Lillo-Box et al. 2020
        PYANETI,
        0.79,
        9.7,
        [
            ("K2-233 b", 2.46750, 0.00004, 2457991.69112, 0.00083, 1.31),
            ("K2-233 c", 7.06005, 0.00024, 2457586.87653, 0.018, 1.81),
            ("K2-233 d", 24.3681, 0.0013, 2458005.5802, 0.0016, 2.72),
        ],
    ),
    "toi-560": Star(  # Barragan et al. 2022
        PYANETI,
        0.73,
        12.1,
        [
            ("TOI-560 b", 6.398042, 0.0000067, 2458517.69013, 0.00056, 4.37),
            ("TOI-560 c", 18.87974, 0.00086, 2459232.1682, 0.0019, 2.89),
        ],
    ),
    "toi-141": Star(  # Espinoza et al. 2020
        {"rv_unit": "m/s"},
        1.068,
        None,
        [
            ("TOI-141 b", 1.008035, 0.000021, 2458379.97043, 0.0012, 5.3),
            ("TOI-141 c", 4.785, None, None, None, 7.26),
        ],
    ),
}


def analysed(name: str, planets: pd.DataFrame, folder: Path) -> tuple[Any, Any]:
    """The lines of the manual, from the file to the table. Gives the search and its orbits."""
    star = STARS[name]
    data = sd.read_rv(data_file(f"transits/{name}.dat"), **star.reading)
    model = sd.star_model(data, rotation_period=star.rotation_period)
    found = sd.search(data, model, planets=planets, random_seed=1, progressbar=False)
    idata = sd.orbits(found, stellar_mass=star.mass, random_seed=1, progressbar=False)
    sd.export_summary(idata, folder / f"{name}.tex", overwrite=True)
    return found, idata


def keep(found: Any, idata: Any, stem: Path) -> None:
    sd.save(found, f"{stem}-search.nc", overwrite=True)
    sd.save(idata, f"{stem}-orbits.nc", overwrite=True)
    sd.plot_evidence(found).savefig(f"{stem}-evidence.png")
    axes = sd.plot_phase(idata)
    (axes.flat[0] if hasattr(axes, "flat") else axes).figure.savefig(f"{stem}-folds.png")


def compared(published: pd.DataFrame, signals: pd.DataFrame, ours: pd.DataFrame) -> int:
    """Print a row for each published planet, and for any other of ours. Gives the misses."""
    misses, left = 0, set(ours.index)
    for planet in published.itertuples():
        near = ours[(ours["period"] / planet.pl_orbper - 1).abs() < 0.01]
        if near.empty:
            print(f"| {planet.pl_name} | | not found | {planet.pl_rvamp} | | |")
            misses += 1
            continue
        row, signal = near.iloc[0], signals.loc[near.index[0]]
        left.remove(near.index[0])
        apart = (row["amplitude"] - planet.pl_rvamp) / row["amplitude_error"]
        misses += abs(apart) > MOST_ERRORS
        limit = row["mass_limit"]
        mass = f"{row['minimum_mass']:.1f} ± {row['minimum_mass_error']:.1f}"
        print(
            f"| {planet.pl_name} | {'< ' * bool(signal['upper_bound'])}{signal['p_value']:.2g} "
            f"| {row['amplitude']:.2f} ± {row['amplitude_error']:.2f} | {planet.pl_rvamp} "
            f"| {apart:+.1f} | {mass if pd.isna(limit) else f'< {limit:.1f}'} |"
        )
    for number in sorted(left):
        print(f"| A signal at {ours.loc[number, 'period']:.5g} d | | | not published | | |")
    return misses


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("stars", nargs="*", metavar="STAR", help=f"of {', '.join(STARS)}")
    parser.add_argument("--out", type=Path, help="a folder for results, tables and figures")
    args = parser.parse_args()
    if unknown := set(args.stars) - set(STARS):
        parser.error(f"there is no star {min(unknown)}")
    print("| Planet | p-value | K (m/s) | Published K | Difference (errors) | Mass (Earths) |")
    print("|---|---|---|---|---|---|")
    misses, seconds = 0, {}
    with TemporaryDirectory() as scratch:
        (folder := args.out or Path(scratch)).mkdir(exist_ok=True)
        for name in args.stars or STARS:
            published, start = (
                pd.DataFrame(STARS[name].planets, columns=COLUMNS),
                time.process_time(),
            )
            found, idata = analysed(name, published.dropna(subset="pl_tranmid"), folder)
            seconds[name] = round(time.process_time() - start)
            misses += compared(published, found.signals, sd.summary(idata))
            if args.out:
                keep(found, idata, folder / name)
    print(f"\nMisses: {misses}. Processor seconds: {seconds}.")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
