"""Known planets as a user meets them: wrong ephemerides, flags, sentences, limits and surveys."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from astropy.time import Time

import threesd_bayes as sd

TIME = 9000 + np.sort(np.random.default_rng(0).uniform(0, 120, 60))
QUICK = {"threshold": 0.05, "modes": "empirical", "random_seed": 1, "progressbar": False}
B, C = (4.7, 9100.3), (11.3, 9050.0)


def pull(amplitude, period, transit, time=TIME):
    return -amplitude * np.sin(2 * np.pi * (time - transit) / period)


def observed(signal, time=TIME, instrument=None):
    noise = np.random.default_rng(1).normal(0, 1.5, len(time))
    return sd.RVData(time, signal + noise, np.full(len(time), 1.5), instrument)


def searched(data, **planets):
    return sd.search(data, sd.null_model(data), planets=planets, **QUICK)


@pytest.mark.parametrize(
    "transit", [2100.3, 2459100.3, Time(2459100.3, format="jd"), pm.Normal.dist(2100.3, 0.01)]
)
def test_one_check_refuses_another_offset_wherever_a_transit_is_given(transit):
    data = observed(0)
    model, words = sd.null_model(data), "data.time like BJD - 2450000.* gives 9100"
    with pytest.raises(ValueError, match=words):
        searched(data, b=sd.Planet(4.7, transit))
    with pytest.raises(ValueError, match=words):
        sd.detect(data, model, test=sd.BayesFactor(4.7, transit_time=transit))
    with pytest.raises(ValueError, match=words):
        sd.null_model(data, sd.nuisance.Keplerian(4.7, 0, transit_time=transit))


def test_a_time_of_periastron_is_checked_too():
    with pytest.raises(ValueError, match=r"The epoch of b is 2459100.3"):
        sd.null_model(observed(0), sd.nuisance.Keplerian(4.7, 0.3, 0, epoch=2459100.3, name="b"))


@pytest.mark.parametrize(
    ("b", "words"),
    [
        (sd.Planet(4.7, 9100.3 + 2.0, 0), r"transit 2 d \(0.4\d orbit\) before .* stale"),
        (sd.Planet(4.7, 9100.3 - 0.5, 0), r"transit 0.\d+ d .* after .* an MJD"),
        (sd.Planet(4.74, eccentricity=0), r"period at 4.(70|69)\d+ d, not at 4.74 d"),
    ],
)
def test_a_wrong_ephemeris_is_marked_and_spoils_nothing(b, words):
    data = observed(pull(8, *B) + pull(3, *C))
    with pytest.warns(UserWarning, match=f"The ephemeris of b does not fit the data: .*{words}"):
        signals = searched(data, b=b, c=sd.Planet(*C, 0)).signals
    assert signals["off_ephemeris"].tolist() == [True, False, False]
    assert not signals["accepted"].iloc[-1]
    known = signals[signals["known"]]
    assert (abs(known["amplitude"] - [8, 3]) < 3.5 * known["amplitude_error"]).all()
    assert (known["amplitude_error"] < 1.5 * 1.5 * np.sqrt(2 / len(TIME))).all()


@pytest.mark.parametrize(
    "how",
    [
        {"planets": {"b": sd.Planet(4.7, 9102.65, 0)}},
        {"test": sd.BayesFactor(4.7, transit_time=9102.65, eccentricity=0)},
        {"test": sd.BayesFactor(transit_time=9102.65, eccentricity=0), "period": 4.7},
    ],
)
def test_a_contradicted_ephemeris_gives_no_upper_limit(tmp_path, how):
    data = observed(pull(4, *B))
    with pytest.warns(UserWarning, match="The ephemeris of"):
        found = sd.search(data, sd.null_model(data), **how, **QUICK)
    sd.save(found, tmp_path / "b.nc")
    found = sd.load(tmp_path / "b.nc")
    assert not found.signals.loc[1, "accepted"]
    assert "gets no upper limit" in sd.explain(found)
    with pytest.warns(UserWarning, match="ephemeris"):
        idata = sd.orbits(found, stellar_mass=1, draws=500, random_seed=1, progressbar=False)
    row = sd.summary(idata).iloc[0]
    assert np.isnan(row["mass_limit"])
    assert "before its ephemeris" in row["flags"] or "after its ephemeris" in row["flags"]


def test_a_wrong_ephemeris_shows_once_a_giant_is_found():
    data = observed(pull(4, *B) + pull(60, 23.1, 9001))
    with pytest.warns(UserWarning, match="The ephemeris of b"):
        signals = searched(data, b=sd.Planet(4.7, 9102.5, 0)).signals
    assert signals["off_ephemeris"].tolist() == [True, False, False]
    assert signals["accepted"].tolist() == [False, True, False]


def test_right_ephemerides_are_not_doubted_and_are_explained():
    found = searched(observed(pull(8, *B)), b=sd.Planet(*B, 0), c=sd.Planet(*C, 0))
    assert found.signals["flags"].tolist()[:2] == ["", ""]
    text = sd.explain(found)
    assert text.startswith("Of 2 known planets, 1 is detected, and no further signal is accepted")
    assert re.search(r"\nb +4.7 .*< 0.0\d+ +detected\nc .* not detected\n", text)
    assert "c: it stays in the model, and `orbits` gives its upper limit" in text
    assert "peak=" not in text
    order = r"planet b .*at 4.7 d.* planet c .*fixed at 9050.* for others.* over \S+ periods"
    assert re.search(order, sd.explain(found, methods=True))


def test_instruments_half_a_day_apart_are_flagged_and_drawn(tmp_path):
    late = np.arange(len(TIME)) % 2 == 1
    data = observed(pull(40, 2.1, 9000), TIME - 0.5 * late, np.where(late, "B", "A"))
    with pytest.warns(UserWarning, match=r"B has it .* d before A"):
        found = sd.search(data, sd.null_model(data), **QUICK)
    sd.save(found, tmp_path / "two.nc")
    found = sd.load(tmp_path / "two.nc")
    assert found.signals.loc[1, "instruments_differ"]
    days, error = map(float, re.search(r"it (\S+) \+- (\S+) d", found.signals["flags"][1]).groups())
    assert abs(days - 0.5) < 3 * error < 0.25
    ticks = [
        [x.get_text() for x in ax.get_xticklabels()] for ax in sd.plot_evidence(found, steps=1).axes
    ]
    assert [labels[-2:] for labels in ticks].count(["A", "B"]) == 2


def test_limits_take_out_and_mark_known_planets():
    data = observed(pull(8, *B))
    planets = {"b": sd.Planet(*B, 0), "c$": sd.Planet(*C, 0)}
    grid = {"periods": [3, 20], "amplitudes": [0.5, 3, 10], "injections": 10}
    idata = sd.detection_limits(
        data, sd.null_model(data), planets=planets, stellar_mass=1, **grid, **QUICK
    )
    assert "the known planet c$" in sd.explain(idata)
    ax = sd.plot_detection_limits(idata, mass=True)
    star, circle = (line.get_xydata()[0] for line in ax.lines if line.get_gid() == "planets")
    # The Earth pulls the Sun by 0.0895 m/s, and K goes as P^(-1/3).
    assert star == pytest.approx([4.7, 8 / 0.0895 * (4.7 / 365.25) ** (1 / 3)], rel=0.12)
    assert circle[0] == pytest.approx(11.3)
    assert [text.get_text() for text in ax.texts] == ["b", r"c\$"]


def test_a_list_of_stars_names_tables_of_planets_that_a_checkpoint_knows_by_content(tmp_path):
    data = observed(pull(8, *B))
    np.savetxt(tmp_path / "a.txt", np.c_[data.time, data.rv, data.rv_err], header="time rv rv_err")
    (tmp_path / "stars.csv").write_text("star,path,rv_unit,planets\nA,a.txt,m/s,known.csv\n")

    def off_ephemeris(transit):
        (tmp_path / "known.csv").write_text(f"pl_name,pl_orbper,pl_tranmid\nb,4.7,{transit}\n")
        with ThreadPoolExecutor(1) as executor:
            arguments = tmp_path / "stars.csv", sd.null_model, 0.05, executor, tmp_path / "work.db"
            found = sd.survey(*arguments, modes="empirical", random_seed=1, progressbar=False)
        return found.signals["off_ephemeris"][0]

    assert not off_ephemeris(9100.3)
    with pytest.warns(UserWarning, match="searched again"):
        assert off_ephemeris(9102.5)


def test_a_survey_gives_each_star_its_own_rows_and_no_q_value_to_them():
    stars = {"HD 1": observed(pull(8, *B)), "HD 2": observed(0)}
    columns = ["hostname", "pl_letter", "pl_orbper", "pl_tranmid"]
    table = pd.DataFrame([("hd1", "b", *B), ("HD 3", "b", *C)], columns=columns)
    with ThreadPoolExecutor(1) as executor:
        found = sd.survey(stars, sd.null_model, executor=executor, planets=table, **QUICK)
    assert found.signals[["star", "known"]].values.tolist() == [
        ["HD 1", True],
        ["HD 1", False],
        ["HD 2", False],
    ]
    assert found.signals["q_value"].isna().tolist() == [True, False, False]
    assert "no new signal. Of 1 known planet, 1 is detected." in repr(found)
    with pytest.raises(ValueError, match="none of the survey's stars"):
        sd.survey({"HD 2": stars["HD 2"]}, planets=table)
    with pytest.raises(TypeError, match="A dict belongs to one star"):
        sd.survey(stars, planets={"b": sd.Planet(*B)})
