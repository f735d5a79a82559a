import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import threesd_bayes as sd
from threesd_bayes.compat import groups_of
from threesd_bayes.montecarlo.experiment import Experiment

SMALL = "--noise white --modes prior --draws 4 --replicates 10 --tail count --seed 7"
OPTIONS = {"modes": "prior", "draws": 4, "replicates": 10, "tail": "count", "random_seed": 7}


def statistics(idata):
    return groups_of(idata)["prior_predictive"]["statistic"].values


def test_run_gives_what_the_library_gives(command):
    flags = "--trend 1 --indicator fwhm --periodogram gls --frequencies 0.05 1 90 --exclude 0.4 0.5"
    outcome = command(f"run quiet.csv {SMALL} {flags} --out r.nc --export r.csv --json")
    data = sd.read_rv("quiet.csv")
    model = sd.null_model(data, sd.nuisance.Polynomial(1) + sd.nuisance.Indicator("fwhm"))
    grid = {"frequency": np.linspace(0.05, 1, 90), "exclude": [(0.4, 0.5)]}
    expected = sd.significance(data, model, periodogram="gls", **grid, **OPTIONS)
    assert outcome.status == 0
    np.testing.assert_array_equal(statistics(sd.load("r.nc")), statistics(expected))
    (row,) = outcome.rows
    assert row["p_value"] == sd.summary(expected).loc["prior", "p_value"]
    assert pd.read_csv("r.csv")["p_value"].item() == pytest.approx(row["p_value"])


def test_a_named_peak_is_tested_in_place_of_the_highest(command, refused):
    data = sd.read_rv("star.csv")
    expected = sd.summary(sd.significance(data, sd.null_model(data), peak=9.0, **OPTIONS))
    (row,) = command(f"run star.csv {SMALL} --peak 9 --json").rows
    assert (row["period"], row["p_value"]) == tuple(expected.loc["prior", ["period", "p_value"]])
    assert row["period"] > 6
    assert "--peak" in refused("search star.csv --peak 9")


def test_flags_win_over_a_model_file_and_its_prints_stay_out_of_json(command):
    Path("mine.py").write_text(
        "import threesd_bayes as sd\n"
        "print('loading')\n"
        "READ = {'rv_unit': 'km/s', 'rv_err': False}\n"
        "OPTIONS = {'frequency': [0.1, 0.2], 'draws': 3, 'replicates': 9, 'test': 'largest:2'}\n"
        "def model(data):\n"
        "    return sd.null_model(data)\n"
    )
    flags = "--rv-unit m/s --replicates 5 --period-range 2 10 --modes prior,shuffle --no-refit"
    outcome = command(f"run star.csv --model mine.py {flags} --tail count --out r.nc --json")
    assert [row["mode"] for row in outcome.rows] == ["prior", "shuffle"]
    result = sd.load("r.nc")
    groups, settings = groups_of(result), json.loads(result.attrs["settings"])
    assert [settings[name] for name in ("draws", "replicates", "test")] == [3, 5, "largest:2"]
    assert not settings["refit_noise"]
    np.testing.assert_allclose(groups["observed_data"]["rv"], pd.read_csv("star.csv")["rv"])
    assert groups["constant_data"]["rv_err"].isnull().all()
    frequency = groups["periodogram"]["frequency"].values
    assert frequency[[0, -1]] == pytest.approx([0.1, 0.5])
    assert np.diff(frequency).max() <= 0.2 / np.ptp(groups["constant_data"]["time"].values)


def test_a_bad_file_does_not_stop_the_rest(command):
    Path("=bad.csv").write_text("nothing here")
    Path("other").mkdir()
    Path("other/star.csv").write_text(Path("quiet.csv").read_text())
    outcome = command(f"run star.csv =bad.csv other/star.csv {SMALL} --out all")
    assert outcome.status == 1
    assert "Error: =bad.csv: " in outcome.err
    assert {path.name for path in Path("all").iterdir()} == {"star.nc", "star-2.nc", "summary.csv"}
    table = pd.read_csv("all/summary.csv")
    assert list(table["file"]) == ["star.csv", "'=bad.csv", "other/star.csv"]
    assert list(table["error"].notna()) == [False, True, False]
    assert table["period"][0] == pytest.approx(4.2, rel=0.02)
    assert table["period"][2] == pytest.approx(
        sd.summary(sd.load("all/star-2.nc"))["period"].item()
    )


def test_join_makes_one_star_and_force_replaces(command):
    Path("r.nc").write_text("old")
    assert command(f"run star.csv quiet.csv --join {SMALL} --out r.nc --force").status == 0
    assert set(groups_of(sd.load("r.nc"))["constant_data"]["instrument"].values) == {
        "star",
        "quiet",
    }


def test_ctrl_c_saves_what_was_finished_and_a_checkpoint_resumes(command, monkeypatch):
    calls, original, presses = [], Experiment.__call__, [KeyboardInterrupt]

    def interrupted_in_the_second_mode(experiment, *arguments):
        if experiment.shuffles and presses:
            raise presses[0]
        calls.append(experiment.shuffles)
        return original(experiment, *arguments)

    monkeypatch.setattr(Experiment, "__call__", interrupted_in_the_second_mode)
    line = f"run quiet.csv star.csv {SMALL} --modes shuffle --out all --checkpoint c.db --json"
    outcome = command(line)
    assert outcome.status == 130
    assert [(row["file"], row["mode"]) for row in outcome.rows] == [("quiet.csv", "prior")]
    assert list(sd.summary(sd.load("all/quiet.nc")).index) == ["prior"]
    assert "Interrupted" in pd.read_csv("all/summary.csv")["warnings"].item()

    presses.clear(), calls.clear()
    resumed = command(f"{line} --force")
    assert (resumed.status, len(resumed.rows)) == (0, 4)
    assert calls[0]  # no task of the first mode is left to do
    assert resumed.rows[0]["p_value"] == outcome.rows[0]["p_value"]


def test_a_dask_scheduler_does_the_work_and_changes_nothing(command):
    from distributed import LocalCluster

    assert command(f"run quiet.csv {SMALL} --out here.nc").status == 0
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **where) as cluster:
        line = f"run quiet.csv {SMALL} --out there.nc --scheduler {cluster.scheduler_address}"
        assert command(line).status == 0
        assert cluster.scheduler.n_tasks > 0
    np.testing.assert_array_equal(statistics(sd.load("there.nc")), statistics(sd.load("here.nc")))


def test_a_generator_file_simulates(command):
    Path("loud.py").write_text(
        "import threesd_bayes as sd\n"
        "def model(data):\n"
        "    return sd.null_model(data, sd.nuisance.Offset(0), sd.noise.White(500))\n"
    )
    assert command(f"run quiet.csv {SMALL} --generator loud.py --out r.nc").status == 0
    assert groups_of(sd.load("r.nc"))["prior_predictive"]["rv"].std() > 100


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--out old.nc", "--force"),
        ("--out nowhere/r.nc", "does not exist"),
        ("--out r.txt", "Use one of .nc"),
        ("--export r.xlsx", "Use one of .csv"),
        ("--figure r.bmp", "Use one of .png"),
        ("--export star.csv --force", "also an input"),
        ("--out r.nc --checkpoint r.nc", "another output"),
        ("quiet.csv --out r.nc", "Name a folder"),
        ("quiet.csv --from-posterior old.nc", "one star"),
        ("quiet.csv --modes priors", "modes must"),
        ("--period 3 --period-range 2 4", "Give one"),
        ("--period-range 4 2", "MIN < MAX"),
        ("--frequencies 0 1 10", "0 < LOW"),
        ("--noise white --tune 10", "--posterior"),
        ("--indicator rhk", "fwhm"),
        ("--noise white --draws 0", "whole number"),
    ],
)
def test_bad_requests_are_refused_before_the_work(refused, flags, words):
    Path("old.nc").write_text("old")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert words in refused(f"run star.csv {flags}")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
