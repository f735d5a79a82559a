import numpy as np
import pandas as pd
import pymc as pm
import pytest
from astropy import units as u
from astropy.table import Table
from astropy.time import Time

import threesd_bayes as sd
from threesd_bayes.planets.known import known_planets

TIME = 2459000 + np.linspace(0, 300, 40)
DATA = sd.RVData(TIME, np.sin(TIME), np.ones(40))

EXPORT = """\
# This file was produced by the NASA Exoplanet Archive
# Mon Feb  2 12:38:52 2026
#
# COLUMN pl_name:        Planet Name
# COLUMN pl_orbper:      Orbital Period [days]
#
pl_name,hostname,hd_name,default_flag,tran_flag,pl_refname,pl_orbper,pl_orbpererr1,pl_orbpererr2,\
pl_orbperlim,pl_orbeccen,pl_orbeccenerr1,pl_orbeccenerr2,pl_orbeccenlim,pl_rvamp,pl_tranmid,\
pl_tranmiderr1,pl_tranmiderr2,pl_tranmidlim
Sun-1 b,Sun-1,HD 7,0,1,"<a href=x>A, B</a>",4.7001,0.00001,-0.00001,0,,,,,,\
2458100.1,0.002,-0.002,0
Sun-1 b,Sun-1,HD 7,1,1,C 2021,4.7002,0.0002,-0.0003,0,0.000000,,,0,3.1,2459100.3,0.004,-0.001,0
Sun-1 c,Sun-1,HD 7,1,1,C 2021,11.2,0.1,-0.1,0,0.2,,,1,,,,,
Sun-1 c,Sun-1,HD 7,0,1,<a href=z>D 2020</a>,11.25,0.002,-0.002,0,0.1,0.05,-0.05,0,,2459003.5,,,0
Sun-1 c,Sun-1,HD 7,0,1,<a href=z>E 2022</a>,11.251,0.001,-0.001,0,0.0,0.1,0,0,,2459014.75,,,0
Sun-1 d,Sun-1,HD 7,1,0,C 2021,40.5,0.2,-0.1,0,0.3,0.1,-0.1,0,5.0,2459020.0,1.0,-1.0,0
Sun-2 b,Sun-2,,1,1,C 2021,300,,,-1,,,,,,2459050.5,,,0
"""
SUN_1 = {
    "Sun-1 b": sd.Planet(pm.Normal.dist(4.7002, 0.0003), pm.Normal.dist(2459100.3, 0.004), 0),
    "Sun-1 c": sd.Planet(pm.Normal.dist(11.251, 0.001), 2459014.75),
    "Sun-1 d": sd.Planet(pm.Normal.dist(40.5, 1.0)),
}


def words(planets):
    return [(name, planet.priors()) for name, planet in planets.items()]


@pytest.fixture
def export(tmp_path):
    (path := tmp_path / "PS_2026.csv").write_text(EXPORT)
    return path


def test_a_planet_has_the_priors_of_the_same_test():
    given = {"period": 36 * u.h, "transit_time": Time(2459100.25, format="jd")}
    given |= {"eccentricity": 0.1, "amplitude": pm.HalfNormal.dist(3)}
    planet = sd.Planet(*given.values())
    assert planet.priors() == sd.BayesFactor(**given).priors()
    assert "period: fixed at 1.5\n" in repr(planet)
    with pytest.raises(ValueError, match="eccentricity must be from 0 to below 1"):
        sd.Planet(3.0, eccentricity=1.2)


@pytest.mark.parametrize("form", ["csv", "pandas", "indexed", "astropy", "votable", "ipac", "tab"])
def test_every_form_of_the_archives_table_gives_the_same_planets(export, form):
    frame = pd.read_csv(export, comment="#")
    table = {"csv": export, "pandas": frame, "indexed": frame.set_index("pl_name")}.get(form)
    if table is None:
        table = Table.from_pandas(frame)
        table["pl_orbper"].unit = "d"
    if form in ("votable", "ipac", "tab"):
        table.write(export, format=form if form == "votable" else f"ascii.{form}", overwrite=True)
        table = export
    assert words(sd.read_planets(table, star="hd7")) == words(SUN_1)


def test_a_limit_is_no_period(export):
    assert words(sd.read_planets(export, star="Sun-2")) == words(
        {"Sun-2 b": sd.Planet(transit_time=2459050.5)}
    )


def test_a_table_typed_by_hand_fixes_what_has_no_error(tmp_path):
    (path := tmp_path / "planets.txt").write_text(
        "pl_letter pl_orbper pl_tranmid\nb 4.7 2459100.3\n"
    )
    assert words(sd.read_planets(path)) == words({"b": sd.Planet(4.7, 2459100.3)})


def test_a_column_with_a_unit_is_converted():
    table = Table({"toi": [141.01], "pl_orbper": [36.0] * u.h})
    assert words(sd.read_planets(table)) == words({"141.01": sd.Planet(1.5)})


def test_a_wide_prior_holds_no_negative_period():
    table = pd.DataFrame({"pl_name": ["b"], "pl_orbper": [900.0], "pl_orbpererr1": [600.0]})
    assert "Truncated" in sd.read_planets(table)["b"].priors()["period"]


def test_a_table_of_several_stars_needs_one_named(export):
    with pytest.raises(ValueError, match=r"several stars: Sun-1, Sun-2.*star='Sun-1'"):
        known_planets(export, DATA)
    with pytest.raises(ValueError, match="no planet of 'Sun-3'"):
        sd.read_planets(export, star="Sun-3")


@pytest.mark.parametrize(
    ("planets", "error", "text"),
    [
        ([sd.Planet(3.0)], TypeError, "as a dict such as"),
        (sd.Planet(3.0), TypeError, "as a dict such as"),
        ({"b": 3.0}, TypeError, "map each name to a Planet"),
        ({"b": sd.Planet(3.0, 9100.3)}, ValueError, "The transit time of b .* add 2450000"),
        ({"b": sd.Planet(3.0), "c": sd.Planet(3.01)}, ValueError, "b and c.* give it once"),
        ({str(n): sd.Planet(n + 1.0) for n in range(21)}, ValueError, "limit of 20"),
        (pd.DataFrame({"name": ["b"], "period": [3.0]}), ValueError, "pl_name and pl_orbper"),
        (pd.DataFrame({"pl_name": ["b"], "pl_orbper": [np.nan]}), ValueError, "neither .* for b"),
        (pd.DataFrame({"pl_name": ["b"], "pl_orbper": [-2.0]}), ValueError, "Planet b: period"),
        (pd.DataFrame({"pl_name": ["b"], "pl_orbper": ["long"]}), ValueError, "Cannot read 'long'"),
        (pd.DataFrame({"pl_name": [None], "pl_orbper": [3.0]}), ValueError, "has no name"),
    ],
)
def test_what_cannot_be_known_planets_is_refused(planets, error, text):
    with pytest.raises(error, match=text):
        known_planets(planets, DATA)


def test_transits_tell_close_neighbours_apart():
    pair = {"b": sd.Planet(100.0, 2459010.0), "c": sd.Planet(110.0, 2459070.0)}
    assert list(known_planets(pair, DATA)) == ["b", "c"]
