"""A result of `orbits` in tables, sentences and figures, before and after it is stored."""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from astropy.table import Table

import threesd_bayes as sd
from tests.orbits import keplerian, periastron_before
from threesd_bayes.compat import groups_of
from threesd_bayes.results.orbits import planets_of

SMALL = {"modes": "empirical", "draws": 10, "replicates": 4, "threshold": 0.05}
QUIET = {"random_seed": 1, "progressbar": False}
TIME = 2_457_000 + np.sort(np.random.default_rng(0).uniform(0, 200, 60))
TRANSIT = 2_457_050.25
SEEN = -8 * np.sin(2 * np.pi * (TIME - TRANSIT) / 3.3)
BLIND = keplerian(TIME, 31.0, 20, 0.4, 1.0, 2_457_100)
DATA = sd.RVData(TIME, 50 + SEEN + BLIND + np.random.default_rng(1).normal(0, 2, 60), 2.0)


def sampled(planets, **options):
    grid = np.arange(0.01, 0.4, 0.001)
    found = sd.search(DATA, sd.null_model(DATA), planets=planets, frequency=grid, **SMALL, **QUIET)
    return sd.orbits(found, draws=500, **options, **QUIET)


@pytest.fixture(scope="module")
def result():
    """One known planet that pulls, one that does not, and one that the search finds."""
    planets = {
        "b_1": sd.Planet(period=3.3, transit_time=TRANSIT, eccentricity=0),
        "c": sd.Planet(period=pm.Normal.dist(11.7, 1e-3), transit_time=TRANSIT + 2, eccentricity=0),
    }
    return sampled(planets, stellar_mass=0.9)


@pytest.fixture(scope="module")
def loaded(result, tmp_path_factory):
    sd.save(result, path := tmp_path_factory.mktemp("orbits") / "orbits.nc")
    return sd.load(path)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def drawn(ax, gid):
    (line,) = (line for line in ax.lines if line.get_gid() == gid)
    return line.get_xydata().T


def test_each_planet_has_its_own_priors_and_a_row(result):
    posterior, table = result["posterior"], sd.summary(result)
    assert table.index.tolist() == [1, 2, 3] and table["known"].tolist() == [True, True, False]
    assert posterior["name"].values.tolist() == table["name"].tolist() == ["b_1", "c", "signal1"]
    assert table["period_error"].isna().tolist() == [True, False, False]
    assert table["eccentricity_error"].isna().tolist() == [True, True, False]
    assert table.loc[2, "period_error"] == pytest.approx(1e-3, rel=0.2)  # its prior
    assert (abs(table["amplitude"] - [8, 0, 20]) < 4 * table["amplitude_error"]).all()
    ends = posterior["amplitude"].quantile([0.158655, 0.5, 0.841345], ["chain", "draw"]).T
    np.testing.assert_allclose(table[["amplitude_lower", "amplitude", "amplitude_upper"]], ends)
    assert table["mass_limit"].notna().tolist() == [False, True, False]
    below = posterior["minimum_mass"].sel(planet=2) < table.loc[2, "mass_limit"]
    assert below.mean() == pytest.approx(0.95, abs=1e-3)
    assert table.loc[3, "periastron_time"] == pytest.approx(2_457_100, abs=1)


def test_the_sentences_give_a_mass_or_a_limit(result):
    answer, table, meaning = sd.explain(result).split("\n\n")
    assert answer == "The posterior gives the orbits of 2 planets and an upper limit on 1 planet."
    head, b, c, blind = (re.split("  +", line) for line in table.splitlines())
    assert b[:2] == ["b_1", "3.3 (fixed)"] and head[-1] == "m sin i (Earths)" and "+" in b[-1]
    limit = float(c[-1].removeprefix("< "))
    assert 1 <= limit / result["upper_limits"]["minimum_mass"].item() < 1.01
    assert blind[1].startswith("3") and "95% credibility" in meaning
    methods = sd.explain(result, methods=True)
    for fact in ("60 radial", "3 Keplerian", "2457050.25", "11.7", "jitter", "500 draws", "0.9]"):
        assert fact in methods


def test_the_tables_for_a_paper(result, tmp_path):
    for ending in ("tex", "ecsv", "csv"):
        sd.export_summary(result, tmp_path / f"one.{ending}")
    lines = (tmp_path / "one.tex").read_text().splitlines()
    rows = (line.removesuffix(r" \\").split(" & ") for line in lines)
    cells = {head: own for head, *own in rows}
    assert cells["Planet"] == [r"b\_1", "c", r"\ldots"]
    assert [x.startswith("$<") for x in cells[r"$m\sin i$ ($M_\oplus$)"]] == [False, True, False]
    assert [x == r"\ldots" for x in cells[r"$\omega$ (deg)"]] == [True, True, False]
    assert cells[r"$T_\mathrm{c}$ (d)"][0] == "$2457050.25$"
    assert Table.read(tmp_path / "one.ecsv")["minimum_mass_upper"].unit == "earthMass"
    sd.export_summary({"x": result, "y": result}, tmp_path / "two.csv")
    both = pd.read_csv(tmp_path / "two.csv")
    assert both["name"].tolist() == [*"xxxyyy"] and both["planet_name"][1] == "c"


def test_the_figures_show_the_true_orbits(loaded):
    panels = sd.plot_phase(loaded)
    assert len(panels) == 3
    phase, curve = drawn(panels[0], "orbit")
    np.testing.assert_allclose(curve, -8 * np.sin(2 * np.pi * phase), atol=1.5)
    phase, curve = drawn(panels[2], "orbit")
    true = keplerian(31 * phase, 31.0, 20, 0.4, 1.0, periastron_before(0, 31.0, 0.4, 1.0))
    np.testing.assert_allclose(curve, true, atol=3)
    x, y = drawn(panels[2], f"folded {DATA.instrument[0]}")
    assert np.std(y - np.interp(x, phase, curve)) == pytest.approx(2, rel=0.3)
    top, _ = sd.plot_data(loaded)
    time, curve = drawn(top, "model")
    np.testing.assert_allclose(np.interp(TIME - 2_457_000, time, curve), SEEN + BLIND, atol=4)
    with pytest.raises(ValueError, match=r"among \[1, 2, 3\]"):
        sd.plot_phase(loaded, steps=4)


def test_loading_changes_no_table_and_no_sentence(result, loaded):
    pd.testing.assert_frame_equal(sd.summary(loaded), sd.summary(result))
    for methods in (False, True):
        assert sd.explain(loaded, methods=methods) == sd.explain(result, methods=methods)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_signal_in_another_phase_gets_no_limit(tmp_path):
    result = sampled({"b": sd.Planet(period=3.3, transit_time=TRANSIT + 1.65, eccentricity=0)})
    assert "upper_limits" not in groups_of(result)
    assert sd.summary(result)["amplitude_limit"].isna().all()
    assert "NoLimitOffEphemeris" in {x["kind"] for x in json.loads(result.attrs["notices"])}
    assert "no upper limit" in sd.explain(result)
    sd.export_summary(result, tmp_path / "table.tex")
    text = (tmp_path / "table.tex").read_text()
    assert "$<" not in text and "contradict the ephemeris" in text


def test_orbits_of_format_3_give_what_they_can(tmp_path):
    old = sd.load(Path(__file__).parent / "stored" / "orbits3.nc")
    (row,) = sd.summary(old).itertuples()
    assert row.amplitude == old["posterior"]["amplitude"].median()
    draws = {name: x.values.ravel() for name, x in old["posterior"].items()}
    expected = periastron_before(
        *(draws[x] for x in ("transit_time", "period", "eccentricity", "omega"))
    )
    turns = (planets_of(old)[0].draws["periastron_time"] - expected) / draws["period"]
    np.testing.assert_allclose(turns, np.rint(turns), atol=1e-6)
    assert "m sin i" in sd.explain(old) and "aliases" not in sd.explain(old, methods=True)
    sd.export_summary(old, tmp_path / "old.tex")
    ax = sd.plot_phase(old)
    x, y = drawn(ax, f"folded {DATA.instrument[0]}")
    assert np.sqrt(np.mean((y - np.interp(x, *drawn(ax, "orbit"))) ** 2)) < 3
    assert "offsets" in sd.plot_data(old)[0].get_ylabel()
