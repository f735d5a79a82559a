"""Groups of flags that several commands share.

A flag that stands for an argument of the library is absent from the parsed arguments unless it is
given, so that the defaults live in the library alone, and a model file can set others.
"""

from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

_SETS = {
    "--period-range": "frequency",
    "--scheduler": "executor",
    "--indicator": "indicators",
    "--host": "star",
}
"""The argument of the library that a flag sets, where that has another name."""
_ORBIT = (
    "its period in days, and what else is known, as in "
    "4.7+-0.001,transit_time=2459100.3,eccentricity=0,name=b (repeatable)"
)


def group(parser: ArgumentParser, title: str, destination: str = "") -> Callable[..., Any]:
    """A function that adds flags under a title. `given` gathers those of one destination."""
    section = parser.add_argument_group(title, argument_default=SUPPRESS)
    flag_of = parser.get_default("flag_of")

    def add(flag: str, metavar: str | tuple | None, help: str, to: str = "", **how: Any) -> None:
        name = to or flag.removeprefix("--").replace("-", "_")
        flag_of.setdefault(_SETS.get(flag, name), flag)
        how |= {"metavar": metavar} if metavar else {}
        section.add_argument(flag, dest=f"{destination}:{name}", help=help, **how)

    return add


def given(args: Namespace, destination: str) -> dict[str, Any]:
    """The flags that were given for one destination, by the names of its arguments."""
    pairs = ((key.partition(":"), value) for key, value in vars(args).items())
    return {name: value for (owner, _, name), value in pairs if name and owner == destination}


def column(text: str) -> str | int:
    """A column by name, or by position from 0."""
    return int(text) if text.isdecimal() else text


def _optional_column(text: str) -> str | int:
    return False if text.lower() == "none" else column(text)


def _target(text: str) -> str | bool:
    return False if text.lower() == "none" else text


def _standardize(text: str) -> str | int | None:
    if text.lower() not in ("model", "none") and not text.isdecimal():
        raise ArgumentTypeError(f"give model, none or a number of series, not {text!r}")
    return None if text.lower() == "none" else column(text.lower())


def reader(parser: ArgumentParser, of_one_star: bool = True) -> None:
    add = group(parser, "reading, as by read_rv (a column is a name, or a position from 0)", "read")
    add("--time", "COLUMN", "the times", type=column)
    add("--rv", "COLUMN", "the velocities", type=column)
    add("--rv-err", "COLUMN", "their errors, or none", type=_optional_column)
    add("--instrument", "COLUMN", "the instrument of each point, or none", type=_optional_column)
    add("--target", "STAR", "the star to read from a table of several, or none", type=_target)
    add("--rv-unit", "UNIT", "of the velocities in the file, such as km/s")
    add("--rv-err-unit", "UNIT", "of the errors, if it differs")
    add("--time-unit", "UNIT", "of the times in the file, such as s")
    add("--time-offset", "DAYS", "added to the times to make full Julian dates", type=float)
    add = group(parser, "selection", "select")
    add("--bin-nightly", None, "average each night's points", action="store_true")
    if not of_one_star:
        return
    add("--start", "DAY", "keep the points from this time on", type=float)
    add("--end", "DAY", "keep the points up to this time", type=float)
    add("--only", "INSTRUMENT", "keep this instrument (repeatable)", "instrument", action="append")
    add("--having", "INDICATOR", "keep the points that have it (repeatable)", action="append")


def model_files(parser: ArgumentParser, generator: bool = False) -> None:
    add = group(parser, "null model from a file", "file")
    add("--model", "FILE.py", "a Python file that defines model(data)", action="append")
    if generator:
        add("--generator", "FILE.py", "simulate from this model, and detect with the other")


def model_parts(parser: ArgumentParser, planet: bool = True) -> None:
    title = (
        "null model: star_model and these parts (a VALUE is 9.6 if fixed, 9.6+-0.5 if normal, "
        "8..11 if uniform)"
    )
    add = group(parser, title, "parts")
    repeatable = partial(add, action="append")
    add(
        "--star",
        None,
        "keep star_model beside --noise or --training, which otherwise replace it",
        action="store_true",
    )
    repeatable(
        "--noise",
        "PART",
        "in place of star_model: white, exponential, matern32, sho, rotation, spots, periodic, "
        "quasi-periodic, shared-activity, harvey or ar, as in sho:period=9.6+-0.5,Q=2 (repeatable)",
    )
    repeatable(
        "--nuisance",
        "PART",
        "offset, polynomial, indicator, harmonics, keplerian, or a noise to be fitted and "
        "subtracted, as in harmonics:period=38+-1.5,harmonics=1/2/3 (repeatable)",
    )
    add("--rotation-period", "VALUE", "the star's, in days; or none, for a star without spots")
    add(
        "--activity",
        "HOW",
        "shared with the indicators, separate, or auto (default): shared if they pin it down",
        choices=("auto", "shared", "separate"),
    )
    add("--trend", "DEGREE", "of the polynomial in time", type=int)
    repeatable(
        "--indicator", "NAME", "a slope on this column too (repeatable); none drops the usual"
    )
    if planet:
        repeatable("--planet", "ORBIT", f"a planet's orbit, as part of the null: {_ORBIT}")


def known_planets(parser: ArgumentParser) -> None:
    add = group(parser, "known planets", "planets")
    add("--planets", "FILE", "a table of them, with the NASA Exoplanet Archive's column names")
    add("--host", "STAR", "the star to read from that table, if it has several")
    add("--planet", "ORBIT", _ORBIT, action="append")


def detection(parser: ArgumentParser, of_one_star: bool = True, peak: bool = False) -> None:
    add = group(parser, "detection (Algorithm 1)", "options")
    kinds = ("whitened", "lomb-scargle", "gls", "classical")
    add("--periodogram", "NAME", f"{', '.join(kinds)} (default: whitened)", choices=kinds)
    add(
        "--test",
        "NAME",
        "bayes-factor, likelihood-ratio, max, or another test of detect",
    )
    add(
        "--standardize",
        "HOW",
        "model (default), a number of synthetic series, or none for raw power",
        type=_standardize,
    )
    pair = partial(add, nargs=2, type=float)
    pair("--period-range", ("MIN", "MAX"), "search these periods, in days")
    add(
        "--frequencies",
        ("LOW", "HIGH", "COUNT"),
        "search this even grid, in cycles per day",
        nargs=3,
        type=float,
    )
    add(
        "--period",
        "DAYS",
        "test a period known beforehand (repeatable)",
        type=float,
        action="append",
    )
    if peak:
        add("--peak", "DAYS", "test the peak at this period, and pay for the search", type=float)
    pair("--exclude", ("LOW", "HIGH"), "skip these cycles per day (repeatable)", action="append")
    if not of_one_star:
        return
    add = group(parser, "null training sample", "training")
    add("--training", "FILE", "a table with one column per series in m/s, after any times in days")
    add("--training-columns", "A,B,...", "use only these columns as series", "columns")


_SIMULATION: dict[str, tuple[str | None, str, dict[str, Any]]] = {
    "--modes": (
        "MODE",
        "any of prior, empirical, posterior and shuffle",
        {"nargs": "+", "action": "extend"},
    ),
    "--posterior": (None, "add the posterior mode", {"action": "store_true"}),
    "--draws": ("B", "draws of the parameters per mode", {"type": int}),
    "--replicates": ("b", "data sets simulated from each draw", {"type": int}),
    "--seed": ("N", "the same seed gives the same result", {"type": int, "to": "random_seed"}),
    "--no-refit": (
        None,
        "hold the noise fixed in the replicates, as the paper does",
        {"action": "store_false", "to": "refit_noise"},
    ),
    "--tail": ("METHOD", "auto (default), count, importance, splitting or gev", {}),
    "--tail-budget": ("N", "the most series that splitting may test per mode", {"type": int}),
    "--tail-floor": ("P", "below this p-value, splitting gives a bound", {"type": float}),
    "--precision": ("ERROR", "simulate until the relative error is this small", {"type": float}),
    "--empirical-prior": ("SHAPE", "uniform (default) or gaussian", {}),
    "--empirical-width": ("WIDTH", "of those priors, in standard errors", {"type": float}),
    "--from-posterior": ("FILE.nc", "use these chains, and sample none", {"to": "idata"}),
    "--log-densities": (None, "store log_likelihood and log_prior", {"action": "store_true"}),
    "--checkpoint": ("FILE", "keep finished work here; the same command resumes from it", {}),
    "--scheduler": ("ADDRESS", "run on the Dask cluster at this address", {}),
}


def simulation(parser: ArgumentParser, only: str = "", without: str = "") -> None:
    """Add the flags of Algorithm 2: all, or `only` some, or `without` some, between spaces."""
    add = group(parser, "simulation (Algorithm 2)", "options")
    for flag in only.split() or _SIMULATION:
        metavar, help, how = _SIMULATION[flag]
        if flag not in without.split():
            add(flag, metavar, help, **how)
    _sampler(parser)


def _sampler(parser: ArgumentParser) -> None:
    add = group(parser, "MCMC, for the posterior mode", "sampler")
    parser.get_default("flag_of")["sample_kwargs"] = (
        "--posterior, --tune, --samples, --target-accept"
    )
    add("--chains", "N", "how many chains (default: 4)", type=int)
    add("--tune", "N", "steps to tune each (default: 500)", type=int)
    add("--samples", "N", "steps to keep from each (default: 500)", "draws", type=int)
    add("--target-accept", "RATE", "raise it against divergences (default: 0.9)", type=float)


def output(parser: ArgumentParser, table: bool = True, **paths: str) -> None:
    """Add a flag for each path that the command can write, with its help."""
    section = parser.add_argument_group("output")
    for name, help in paths.items():
        section.add_argument(f"--{name}", metavar="PATH", help=help)
    parser.get_default("flag_of")["overwrite"] = "--force"
    section.add_argument("--force", action="store_true", help="replace files that exist")
    if table:
        section.add_argument("--json", action="store_true", help="print only the table, as JSON")
