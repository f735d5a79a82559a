from pathlib import Path

import pandas as pd
import pytest

import threesd_bayes as sd
from threesd_bayes.compat import groups_of
from threesd_bayes.montecarlo.checkpoint import Checkpoint
from threesd_bayes.studies.significance import analysis

QUICK = "--modes prior --period-range 2 20 --seed 1"
WHITE = f"{QUICK} --noise white"


def write_model(name, degree, *lines):
    mean = f"sd.nuisance.Polynomial({degree})" if degree else "None"
    body = [
        "import threesd_bayes as sd",
        "def model(data):",
        f"  return sd.null_model(data, {mean})",
    ]
    Path(name).write_text("\n".join([*body, *lines]))


def test_search_finds_the_planet_and_keeps_each_step(command):
    outcome = command(f"search star.csv {QUICK} --threshold 0.05 --out steps --json")
    assert outcome.status == 0
    assert [row["accepted"] for row in outcome.rows] == [True, False]
    assert outcome.rows[0]["period"] == pytest.approx(4.2, abs=4 * outcome.rows[0]["period_error"])
    assert sd.summary(sd.load("steps/step2.nc"))["p_value"].item() == outcome.rows[1]["p_value"]
    assert list(pd.read_csv("steps/signals.csv")["step"]) == [1, 2]
    found, first = sd.load("steps/search.nc"), outcome.rows[0]
    assert first["probability_of_1_planets"] == found.planet_count[1]
    assert first["drift_slope"] == found.drift["slope"]
    assert "1 signal is accepted" in command("summary steps/search.nc").out


def test_a_search_says_that_it_joined_files_unless_it_was_told_to(command):
    line = f"search star.csv quiet.csv {WHITE} --draws 4 --replicates 5 --max-signals 1 --json"
    outcome = command(f"{line} --threshold 0.2")
    assert "Joined 2 files as the instruments of one star" in outcome.err
    assert "Joined 2 files" in outcome.rows[0]["warnings"]
    assert "Joined" not in command("inspect star.csv quiet.csv --join").err


def test_a_star_is_picked_from_a_table_of_several(command, refused):
    tables = {name: pd.read_csv(f"{name}.csv") for name in ("star", "quiet")}
    pd.concat(tables, names=["Object", "row"]).droplevel("row").to_csv("both.csv")
    assert "--target" in refused("search both.csv")
    assert "40 points" in command("inspect both.csv --target quiet").out


def test_ctrl_c_keeps_the_finished_steps_of_a_search(command, monkeypatch):
    first = iter([analysis.p_values])

    def only_once(*arguments):
        if (method := next(first, None)) is None:
            raise KeyboardInterrupt
        return method(*arguments)

    monkeypatch.setattr(analysis, "p_values", only_once)
    outcome = command(f"search star.csv {WHITE} --threshold 0.05 --out steps")
    assert outcome.status == 130
    assert "there may be more signals" in pd.read_csv("steps/signals.csv")["warnings"].item()
    assert sorted(path.name for path in Path("steps").glob("*.nc")) == ["search.nc", "step1.nc"]


@pytest.mark.parametrize(
    "line",
    [
        "calibrate quiet.csv --noise white --datasets 20 --modes empirical --out c.nc",
        "limits quiet.csv --noise white --periods 3 7 --amplitudes 1 9 --injections 10 "
        "--threshold .1 --out l.nc",
        "compare quiet.csv --model flat.py --model trend.py --draws 2 --replicates 10 --out c",
    ],
    ids=lambda line: line.split()[0],
)
def test_ctrl_c_keeps_part_of_a_study_and_its_checkpoint_resumes(command, monkeypatch, line):
    write_model("flat.py", 0)
    write_model("trend.py", 1)
    line, put, done, last = f"{line} {QUICK} --json --force", Checkpoint.put, [], [None]

    def until_the_last(checkpoint, key, arrays):
        if key == last[0]:
            raise KeyboardInterrupt
        done.append(key)
        put(checkpoint, key, arrays)

    monkeypatch.setattr(Checkpoint, "put", until_the_last)
    whole = command(line)
    assert whole.status == 0, whole.err
    last[0] = done[-1]
    cut = command(f"{line} --checkpoint work.db")
    assert cut.status == 130
    assert "The result is partial. Repeat" in cut.err
    assert cut.rows and cut.rows != whole.rows

    done.clear()
    left, last[0] = last[0], None
    resumed = command(f"{line} --checkpoint work.db")
    assert (resumed.status, resumed.rows) == (0, whole.rows)
    # After its last pair, a comparison still has a posterior to sample for that null's score.
    assert [key for key in done if not key.endswith("posterior")] == [left]


def test_compare_keeps_each_pair(command):
    write_model("flat.py", 0, "OPTIONS = {'draws': 4, 'replicates': 10}")
    write_model("trend.py", 1, "OPTIONS = {'draws': 4}")
    line = f"compare quiet.csv --model flat.py --model trend.py {QUICK} --tail count"
    outcome = command(f"{line} --out c --json")
    assert outcome.status == 0, outcome.err
    assert len(outcome.rows) == 4
    for row in outcome.rows[1:3]:  # the two mismatched pairs
        stored = sd.load(f"c/{row['generator']}--{row['detector']}.nc")
        assert sd.summary(stored)["p_value"].item() == row["p_value"]
        assert ("trend" in stored.attrs["model"]) == (row["detector"] == "trend")
    assert command("summary c/comparison.nc --json").rows == outcome.rows
    assert command("report c/comparison.nc --out c.png").status == 0


def test_compare_needs_two_files_that_agree(refused):
    write_model("a.py", 0, "OPTIONS = {'test': 'max'}")
    write_model("b.py", 1, "OPTIONS = {'test': 'berk-jones'}")
    assert "two or more" in refused("compare star.csv --model a.py")
    assert "differ in 'test'" in refused("compare star.csv --model a.py --model b.py")


def test_calibrate_is_stored_and_shown_again(command):
    write_model("m.py", 0, "OPTIONS = {'replicates': 1000}")
    line = f"calibrate quiet.csv --model m.py {QUICK} --datasets 20 --out c.nc --figure c.png"
    outcome = command(line)
    assert outcome.status == 0
    assert "does not use 'replicates'" in outcome.err
    assert command("summary c.nc").out == outcome.out
    rates = groups_of(sd.load("c.nc"))["false_alarms"]["rate"].sel(mode="prior").to_series()
    assert {r["level"]: r["rate"] for r in command("summary c.nc --json").rows} == rates.to_dict()
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")


def test_limits_are_stored_and_shown_again(command):
    grid = "--periods 3 7 --amplitudes 0.2 1 3 9 27 --injections 10 --stellar-mass 1"
    line = f"limits star.csv {WHITE} {grid} --draws 4 --threshold 0.1 --out l.nc --figure l.png"
    outcome = command(line)
    assert outcome.status == 0
    assert "The data hold a planet, at 4.2" in outcome.out
    assert command("summary l.nc").out == outcome.out
    rows = command("summary l.nc --json").rows
    assert [row["period"] for row in rows] == [3, 7]
    assert all(0.2 < row["amplitude_limit"] < 27 and row["mass_limit"] > 0 for row in rows)
    assert Path("l.png").read_bytes().startswith(b"\x89PNG")
