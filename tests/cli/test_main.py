import subprocess
import sys
import warnings
from pathlib import Path
from pkgutil import resolve_name

import pytest

import threesd_bayes as sd
from threesd_bayes.cli.console import Console
from threesd_bayes.cli.parser import build_parser

STORED = Path(__file__).parents[1] / "results" / "stored" / "format1-arviz0.nc"
COMMANDS = [
    "demo",
    "inspect",
    "run",
    "summary",
    "report",
    "compare",
    "calibrate",
    "search",
    "orbits",
    "survey",
    "limits",
]


def imported_by(*arguments):
    """The packages that a fresh process imports for a command, and what it prints."""
    line = [sys.executable, "-X", "importtime", "-m", "threesd_bayes", *arguments]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    return {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}, done.stdout


def test_help_imports_nothing_heavy():
    packages, text = imported_by("run", "--help")
    assert "argparse" in packages
    assert not packages & {"numpy", "pandas", "astropy", "xarray", "pymc", "matplotlib"}
    assert "--posterior" in text


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help(command, name):
    assert name in command("--help").out
    assert command(f"{name} --help").out.startswith(f"usage: threesd-bayes {name} ")


def test_inspect_shows_the_reading_without_pymc(command):
    packages, text = imported_by("inspect", "star.csv", "--rv-unit", "km/s")
    assert text.strip() == str(sd.read_rv("star.csv", rv_unit="km/s"))
    assert "astropy" in packages
    assert not packages & {"pymc", "pytensor", "arviz"}


def test_inspect_follows_the_flags(command):
    data = sd.read_rv("star.csv", rv="fwhm", rv_err=False).select(start=10).bin_nightly()
    outcome = command("inspect star.csv --rv 3 --rv-err none --start 10 --bin-nightly")
    assert outcome.out.strip() == str(data)


def test_warnings_are_plain_and_on_standard_error(command):
    Path("gap.csv").write_text(Path("star.csv").read_text() + "41,,1,0\n")
    outcome = command("inspect gap.csv")
    assert outcome.status == 0
    assert outcome.err.startswith("Warning: gap.csv: ")
    assert outcome.err.count("\n") == 1


def test_summary_prints_and_exports_a_stored_result(command):
    expected = sd.summary(sd.load(STORED))
    outcome = command("summary --json --export table.json", STORED)
    assert {row["mode"]: row["p_value"] for row in outcome.rows} == expected["p_value"].to_dict()
    assert Path("table.json").read_text() == outcome.out
    assert f"{expected['period'].iloc[0]:.6g} d" in command("summary", STORED).out


def test_report_draws_once_unless_forced(command, refused):
    assert command("report", STORED).status == 0
    assert Path(f"{STORED.stem}.pdf").read_bytes().startswith(b"%PDF")
    assert "--force" in refused("report", STORED)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "COMMAND"),
        ("run", "FILE"),
        ("run star.csv --draws many", "--draws"),
        ("inspect missing.csv", "missing.csv: No such file"),
        ("inspect star.csv --rv speed", "On the command line: --rv."),
        ("summary star.csv", "neither a NetCDF-4 file"),
    ],
)
def test_errors_are_one_message(refused, line, words):
    assert words in refused(line)


def test_traceback_shows_the_error_itself(command):
    with pytest.raises(FileNotFoundError):
        command("inspect missing.csv --traceback")


def test_a_flag_is_named_for_an_errors_own_arguments_and_not_for_its_text(refused):
    """The name of this file reads like an argument of the library."""
    Path("time_unit=s.csv").write_text("")
    assert "On the command line" not in refused("inspect time_unit=s.csv")


def test_arvizs_daily_notice_is_not_shown(capsys):
    with Console(sys.stdout, False, {}).plain_warnings():
        for module in ("arviz", "my_model"):
            warnings.warn_explicit(f"from {module}", FutureWarning, "a.py", 1, module)
    assert capsys.readouterr().err == "Warning: from my_model\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_its_handler(name):
    args = build_parser().parse_args([name, *["file"] * (name != "demo")])
    assert callable(resolve_name(f"threesd_bayes.cli.{args.handler}"))
