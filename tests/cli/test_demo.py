from pathlib import Path

import pandas as pd
import pytest

import threesd_bayes as sd
from threesd_bayes.cli.demo import verdict


def test_demo_prints_what_it_saves_and_keeps_an_earlier_one(command):
    Path("threesd-demo").mkdir()
    outcome = command("demo --draws 4 --replicates 5 --posterior")
    assert outcome.status == 0
    assert not list(Path("threesd-demo").iterdir())
    assert Path("threesd-demo-2/k2-131.png").read_bytes().startswith(b"\x89PNG")
    for null, period in (("white", 2.98), ("rotation", 3.03), ("transit", 0.3693)):
        table = sd.summary(sd.load(f"threesd-demo-2/k2-131-{null}.nc"))
        assert table["period"].iloc[0] == pytest.approx(period, rel=3e-3)
        lines = [line for line in outcome.out.splitlines() if line.lstrip().startswith(null)]
        assert all(quote in line for quote, line in zip(table["quote"], lines, strict=True))
    assert list(table.index) == ["prior", "posterior"]


@pytest.mark.parametrize(
    ("period", "p_values", "said", "unsaid"),
    [
        (3.03, (0.004, 0.005), ["harmonic 3", "is significant"], ["except", "planet"]),
        (3.03, (0.3, 0.2), ["is not significant"], ["except"]),
        (4.8, (0.3, 0.002), ["harmonic 2", "not significant", "except in the posterior"], []),
        (0.3694, (0.004, 0.005), ["the planet's period"], ["spots"]),
        (6.5, (0.004, 0.005), ["nothing known"], ["spots"]),
    ],
)
def test_the_words_follow_the_numbers(period, p_values, said, unsaid):
    table = pd.DataFrame({"period": period, "p_value": p_values}, index=["prior", "posterior"])
    assert [words for words in said + unsaid if words in verdict(table)] == said
