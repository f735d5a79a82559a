"""The commands and their arguments. Each names its handler, which is imported only when run."""

from argparse import ArgumentParser
from typing import Any, NoReturn

from threesd_bayes import __version__
from threesd_bayes.cli import flags

_EXPORT = "write the table as .csv, .ecsv, .json or .tex"
_FIGURE = "draw it as .png, .pdf or .svg"
_RESULT = "save the result as .nc or .zarr"
_ONE_P_VALUE = "--tail --tail-budget --tail-floor --precision --log-densities"


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One line, since the usage of most commands fills a screen."""
        self.exit(2, f"Error: {message}. See {self.prog} --help.\n")


def _command(commands: Any, handler: str, help: str, operands: str = "") -> ArgumentParser:
    name = handler.partition(":")[2]
    parser = commands.add_parser(
        name,
        help=help,
        description=f"{help[0].upper()}{help[1:]}.",
        usage=f"%(prog)s {operands} [options]".replace("  ", " "),
        allow_abbrev=False,
    )
    parser.set_defaults(handler=handler, flag_of={})
    parser.add_argument("--traceback", action="store_true", help="show where an error arose")
    return parser


def _on_velocities(
    commands: Any, handler: str, help: str, several: str = "are joined as one star's instruments"
) -> ArgumentParser:
    parser = _command(commands, handler, help, "FILE...")
    about = f"a table of radial velocities; several {several}"
    parser.add_argument("files", metavar="FILE", nargs="+", help=about)
    parser.add_argument("--join", action="store_true", help="they are one star's instruments")
    return parser


def _on_result(commands: Any, handler: str, help: str) -> ArgumentParser:
    parser = _command(commands, handler, help, "RESULT")
    parser.add_argument("result", metavar="RESULT", help="a stored result, .nc or .zarr")
    return parser


def _analysis(
    parser: ArgumentParser,
    without: str = "",
    generator: bool = False,
    peak: bool = False,
    planets: bool = False,
) -> None:
    """The flags of a command that tests one null model, perhaps beside known ``planets``."""
    if planets:
        flags.known_planets(parser)
    flags.model_parts(parser, planet=not planets)
    flags.model_files(parser, generator)
    flags.detection(parser, peak=peak)
    flags.simulation(parser, without=without)
    flags.reader(parser)


def _demo(commands: Any) -> None:
    parser = _command(commands, "demo:demo", "tell K2-131's planet from its spots")
    flags.output(parser, out="the folder for results and figure (default: a new threesd-demo)")
    flags.simulation(parser, only="--posterior --draws --replicates --seed")


def _run(commands: Any) -> None:
    help = "give the p-value of the highest peak"
    parser = _on_velocities(commands, "run:run", help, "are analysed one by one")
    flags.output(
        parser,
        out=f"{_RESULT}; or a folder, for one result per file and summary.csv",
        export=_EXPORT,
        figure="draw the one-page report as .png, .pdf or .svg",
    )
    _analysis(parser, generator=True, peak=True)


def _stored(commands: Any) -> None:
    summary = _on_result(commands, "stored:summary", "print the table of a stored result")
    flags.output(summary, export=_EXPORT)
    help = "print a paragraph for the methods section of a paper"
    summary.add_argument("--methods", action="store_true", help=help)
    report = _on_result(commands, "stored:report", "draw a stored result on one page")
    flags.output(report, table=False, out=".png, .pdf or .svg (default: the result's name, .pdf)")


def _compare(commands: Any) -> None:
    help = "simulate from each of several model files, and detect with each"
    parser = _on_velocities(commands, "studies:compare", help)
    parser.set_defaults(several_models=True)
    flags.output(
        parser,
        out=f"{_RESULT}; or a folder, for comparison.nc, each pair's result and summary.csv",
        export=_EXPORT,
        figure=_FIGURE,
    )
    flags.model_files(parser)
    flags.detection(parser, peak=True)
    flags.simulation(parser, without="--no-refit --from-posterior")
    flags.reader(parser)


def _calibrate(commands: Any) -> None:
    help = "measure the false-alarm rate on simulated data sets"
    parser = _on_velocities(commands, "studies:calibrate", help)
    add = flags.group(parser, "calibration", "options")
    add("--datasets", "K", "how many to simulate (default: 500)", type=int)
    add("--source", "MODE", "of their parameters: prior (default), posterior or empirical")
    flags.output(parser, out=_RESULT, export=_EXPORT, figure=_FIGURE)
    _analysis(parser, f"--replicates {_ONE_P_VALUE}", generator=True)


def _of_a_search(parser: ArgumentParser) -> None:
    add = flags.group(parser, "search", "options")
    add("--threshold", "P", "the p-value that a peak must reach (default: 0.01)", type=float)
    add(
        "--keplerian",
        None,
        "add eccentric orbits even if the test seeks sinusoids",
        action="store_true",
    )
    add("--max-signals", "N", "stop when this many are accepted (default: 8)", type=int)
    help = "flag the harmonics of this rotation period, without modelling it (repeatable)"
    add("--flag-rotation", "DAYS", help, "rotation_period", type=float, action="append")
    _analysis(parser, "--from-posterior", planets=True)


def _search(commands: Any) -> None:
    help = "add each significant peak to the null model, and test again"
    parser = _on_velocities(commands, "studies:search", help)
    flags.output(
        parser,
        out=f"{_RESULT}; or a folder, for search.nc, each step's result and signals.csv",
        export=_EXPORT,
        figure="draw the report as .png, .pdf or .svg",
    )
    _of_a_search(parser)


def _orbits(commands: Any) -> None:
    help = "give the orbits and masses of the planets of a stored search, or search first"
    several = "are joined as one star's instruments. Or a stored search, .nc or .zarr"
    parser = _on_velocities(commands, "studies:orbits", help, several)
    add = flags.group(parser, "orbits", "orbits")
    add("--stellar-mass", "VALUE", "in Suns, as 0.8 or 0.8+-0.03, to give masses and axes")
    add("--eccentricity", "VALUE", "for every planet, in place of the search's")
    add("--orbit-draws", "N", "in each of four chains (default: 1000)", type=int)
    flags.output(
        parser,
        out=f"{_RESULT}; or a folder, for orbits.nc, orbits.csv and any new search.nc",
        export=_EXPORT,
        figure="draw the folds as .png, .pdf or .svg",
    )
    _of_a_search(parser)


def _survey(commands: Any) -> None:
    help = "search many stars, and give each signal a q-value"
    parser = _command(commands, "studies:survey", help, "FILE...")
    about = "a file for each star; or one that lists the stars, or holds all their velocities"
    parser.add_argument("files", metavar="FILE", nargs="+", help=about)
    add = flags.group(parser, "survey", "options")
    add("--threshold", "P", "the p-value that a peak must reach (default: 0.01)", type=float)
    add("--max-signals", "N", "stop a star when this many are accepted (default: 8)", type=int)
    add("--workers", "N", "how many stars to search at once (default: one a core)", type=int)
    flags.output(parser, out="a folder, for signals.csv and status.csv", export=_EXPORT)
    add("--planets", "FILE", "the stars' known planets, as the NASA Exoplanet Archive lists them")
    flags.model_parts(parser)
    flags.model_files(parser)
    flags.detection(parser, of_one_star=False)
    flags.simulation(parser, without="--from-posterior --log-densities")
    flags.reader(parser, of_one_star=False)


def _limits(commands: Any) -> None:
    help = "find by injection which further planets could have been detected"
    parser = _on_velocities(commands, "studies:limits", help)
    add = flags.group(parser, "injections", "options")
    add("--periods", "DAYS", "of the injected planets", nargs="+", type=float)
    add("--amplitudes", "M/S", "their semi-amplitudes", nargs="+", type=float)
    add("--injections", "N", "at each period and amplitude (default: 50)", type=int)
    add("--threshold", "P", "the p-value of a detection (default: 0.01)", type=float)
    add("--completeness", "SHARE", "detected at the limit (default: 0.9)", type=float)
    add("--stellar-mass", "SUNS", "to give the limits as minimum masses too", type=float)
    flags.output(parser, out=_RESULT, export=_EXPORT, figure=_FIGURE)
    _analysis(parser, f"--no-refit {_ONE_P_VALUE}", planets=True)


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="threesd-bayes",
        description="Is that peak in a radial-velocity periodogram a planet, or stellar noise?",
        epilog="Start with: threesd-bayes demo. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    _demo(commands)
    flags.reader(_on_velocities(commands, "inputs:inspect", "show how files are understood"))
    for add in (_run, _stored, _compare, _calibrate, _search, _orbits, _survey, _limits):
        add(commands)
    return parser
