from pathlib import Path

import pandas as pd
import pytest

import threesd_bayes as sd


def test_a_list_of_stars_gives_one_table_and_the_status_of_each(command, monkeypatch):
    monkeypatch.setattr("threesd_bayes.studies.survey.running.cores", lambda: 1)
    Path("list.csv").write_text("star,path,mass\nb,star.csv,0.9\nc,quiet.csv,\nd,lost.csv,\n")
    flags = "--noise white --trend 1 --test max --modes prior --period-range 2 20 --seed 1"
    outcome = command(f"survey list.csv {flags} --out all --json")
    assert outcome.status == 1 and "lost.csv" in outcome.err
    (planet,) = (row for row in outcome.rows if row["accepted"])
    assert planet["star"] == "b" and planet["period"] == pytest.approx(4.2, rel=0.01)
    assert pd.read_csv("all/signals.csv")["q_value"][0] == pytest.approx(planet["q_value"])
    assert pd.read_csv("all/status.csv")["searched"].tolist() == [True, True, False]


def test_several_files_are_stars_under_the_recommended_null(command, monkeypatch):
    def tell(stars, model, **options):
        raise ValueError(f"{stars} {sorted(model(sd.read_rv(stars['star'])).named_vars)}")

    monkeypatch.setattr("threesd_bayes.survey", tell, raising=False)
    said = command("survey star.csv quiet.csv --rotation-period 9").err
    names = sorted(sd.star_model(sd.read_rv("star.csv"), 9).named_vars)
    assert f"{{'star': 'star.csv', 'quiet': 'quiet.csv'}} {names}" in said
