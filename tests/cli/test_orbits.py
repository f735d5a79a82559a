from pathlib import Path

import pytest

import threesd_bayes as sd

QUICK = "--noise white --threshold 0.05 --modes empirical --seed 1"
TABLE = "pl_name,hostname,pl_orbper,pl_tranmid,pl_orbeccen\nA b,A,4.2,2.1,0\nB b,B,7.0,1.0,0\n"


def test_known_planets_go_from_the_flags_to_masses_by_either_way(command):
    Path("planets.csv").write_text(TABLE)
    known = "--planets planets.csv --host a --planet 9.1,transit_time=3,eccentricity=0,name=c"
    own = "--stellar-mass 1+-0.01 --orbit-draws 500 --json"
    straight = command(f"orbits star.csv {known} {QUICK} {own} --out all --figure folds.png")
    assert straight.status == 0, straight.err
    b, c = straight.rows
    assert (b["name"], b["accepted"], c["name"], c["accepted"]) == ("A b", True, "c", False)
    assert abs(b["amplitude"] - 6) < 3.5 * b["amplitude_error"]
    assert b["mass_limit"] is None and c["mass_limit"] > 0
    assert {x.name for x in Path("all").iterdir()} == {"orbits.nc", "orbits.csv", "search.nc"}
    assert Path("folds.png").stat().st_size

    stored = command(f"orbits all/search.nc --seed 1 {own} --export planets.tex")
    assert stored.rows[0]["amplitude"] == pytest.approx(b["amplitude"], rel=1e-6)
    assert "A b" in Path("planets.tex").read_text()
    assert "A b" in command("summary all/orbits.nc").out

    assert "Drop --threshold" in command("orbits all/search.nc --threshold 0.1").err
    assert "is not a search" in command("orbits all/orbits.nc").err
    assert "This model differs" in command("orbits all/search.nc --noise white --trend 1").err


def test_a_planet_from_a_flag_keeps_its_row_and_its_step(command):
    outcome = command(f"search star.csv --planet 4.2+-0.01 --max-signals 1 {QUICK} --out all")
    assert outcome.status == 0, outcome.err
    signals = sd.load("all/search.nc").signals
    assert signals[["name", "known", "accepted"]].values[0].tolist() == ["planet1", True, True]
    assert Path(f"all/step{len(signals)}.nc").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--planets planets.csv", "several stars: A, B. Keep"),
        ("--planets planets.csv", "--host"),
        ("--host A", "Name that with --planets"),
        ("--planets missing.csv", "missing.csv"),
        ("--planets star.csv", "pl_name and pl_orbper"),
        ("--planet 4.2,epoch=3", "no such parameter"),
        ("--planet 4.2,name=b --planet 9,name=b", "Two planets are named 'b'"),
        ("--planet 4.2,transit_time=2450002.1", "--time-offset"),
        ("--planets planets.csv --host A --export planets.csv --force", "also an input"),
        ("--stellar-mass -1", "stellar_mass"),
        ("--orbit-draws 5", "draws"),
        ("--eccentricity 2", "eccentricity must be"),
    ],
)
def test_mistakes_are_refused_before_the_search(refused, flags, words):
    Path("planets.csv").write_text(TABLE)
    assert words in refused(f"orbits star.csv --noise white {flags}")
