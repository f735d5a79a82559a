import csv
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table

import threesd_bayes as sd
from threesd_bayes.results.export import write_table
from threesd_bayes.results.latex import tabular

FORMULAS = ["=1+1", "+47 UMa", "-2", "@SUM(A1)", " =1", "# 3"]
MARKUP = [r"\textbf{a}", "50% & $x_1^2$ ~", "[1]", "<b>|", 'a,"b";=1', "two\nlines", "\t=1"]


@pytest.fixture(scope="module")
def result():
    return sd.load(Path(__file__).with_name("stored") / "format1-arviz1.nc")


@pytest.mark.parametrize(
    ("ending", "read"),
    [
        ("csv", lambda path: Table.read(path, fast_reader=False).to_pandas()),
        ("ecsv", lambda path: Table.read(path).to_pandas()),
        ("json", lambda path: pd.DataFrame(json.loads(path.read_text()))),
    ],
)
def test_other_programs_read_the_summary_exactly(result, tmp_path, ending, read):
    sd.export_summary(result, path := tmp_path / f"star.{ending}")
    table, expected = read(path).set_index("mode"), sd.summary(result)
    table["upper_bound"] = table["upper_bound"].astype(str) == "True"  # CSV has no Booleans
    table = table.loc[expected.index, expected.columns].astype(expected.dtypes)
    pd.testing.assert_frame_equal(
        table, pd.DataFrame(expected), check_exact=True, check_index_type=False
    )
    table = read(path)
    assert list(table["warnings"]) == [" ".join(json.loads(result.attrs["warnings"]))] * 2


def test_latex_holds_the_rounded_summary(result, tmp_path):
    sd.export_summary(result, path := tmp_path / "star.tex")
    lines = [line for line in path.read_text().splitlines() if line.endswith(r"\\")]
    head, units, *rows = (line.removesuffix(r" \\").split(" & ") for line in lines)
    assert (head, units) == (["Mode", "$P$", "$t$", "$p$"], ["", "(d)", "", ""])
    for cells, (_, row) in zip(rows, sd.summary(result).iterrows(), strict=True):
        assert float(cells[1].strip("$")) == pytest.approx(row["period"], rel=1e-7)
        assert cells[3].strip("$").replace(r"{\pm}", "+-") in row["quote"].replace("< ", "<")


@pytest.mark.parametrize(
    ("columns", "cell"),
    [
        ({"p_value": 0.01234, "mcse": 0.00111}, r"$0.0123 {\pm} 0.0011$"),
        ({"p_value": 2.34e-7, "mcse": 3.1e-8}, r"$(2.34 {\pm} 0.31)\times10^{-7}$"),
        ({"p_value": 0.00921, "upper_bound": True}, "$<0.0093$"),
        ({"p_value": 1.01e-9, "upper_bound": True}, r"$<1.1\times10^{-9}$"),
        ({"p_value": 2.3e-308, "log10_p_value": -868.59}, r"$2.6\times10^{-869}$"),
        ({"period": 0.3693038, "period_error": 9.1e-6}, r"$0.3693038 {\pm} 0.0000091$"),
        ({"file": "/data/HD_1.rdb"}, r"HD\_1"),
    ],
)
def test_latex_rounds_to_the_error_and_rounds_a_bound_up(columns, cell):
    assert rf"{cell} \\" in tabular(pd.DataFrame([columns])).splitlines()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_with_no_package(result, tmp_path):
    names = [*FORMULAS, *MARKUP, "\N{GREEK SMALL LETTER ALPHA} Cen B"]
    sd.export_summary(dict.fromkeys(names, result), tmp_path / "stars.tex")
    signals = {"step": [1, 2], "period": [4.2, 9.1], "amplitude": [3, 1.0], "given": [True, False]}
    signals |= {"p_value": [np.nan, 3e-7], "upper_bound": [False, True], "flags": ["", "in R'_HK"]}
    write_table(pd.DataFrame(signals), tmp_path / "signals.tex", overwrite=False)
    text = r"\documentclass{article}\begin{document}\input{stars}\input{signals}\end{document}"
    (tmp_path / "paper.tex").write_text(text)
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


@pytest.mark.parametrize("ending", ["csv", "ecsv"])
def test_names_are_no_formula_and_no_comment(result, tmp_path, ending):
    sd.export_summary(dict.fromkeys(FORMULAS + MARKUP, result), path := tmp_path / f"t.{ending}")
    lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    names = [row[0] for row in csv.reader(lines)][1::2]
    assert names[: len(FORMULAS)] == [f"'{name}" for name in FORMULAS]
    assert names[len(FORMULAS) :] == [*MARKUP[:-2], r"two\nlines", r"\t=1"]
    assert list(Table.read(path, format=f"ascii.{ending}")["name"][::2]) == names


def test_names_are_exact_in_json_and_no_markup_in_latex(result, tmp_path):
    named = dict.fromkeys(FORMULAS + MARKUP, result)
    sd.export_summary(named, path := tmp_path / "stars.json")
    assert [row["name"] for row in json.loads(path.read_text())][::2] == list(named)

    sd.export_summary(named, path := tmp_path / "stars.tex")
    rows = [line for line in path.read_text().splitlines() if " & prior & " in line]
    names = [row.partition(" & prior & ")[0] for row in rows]
    assert len(names) == len(named)
    assert names[len(FORMULAS)] == r"\textbackslash{}textbf\{a\}"
    escapes = r"\\text(backslash|ascii\w+|less|greater|bar)\{\}|\\[#$%&_{}]|\{[][*-]\}"
    assert not re.search(r"[][\\#$%&_{}^~<>|]", re.sub(escapes, "", "".join(names)))


def test_missing_and_tiny_numbers(tmp_path):
    table = pd.DataFrame({"p_value": [2.5e-12, np.nan, np.inf]})
    write_table(table, path := tmp_path / "t.json", overwrite=False)
    assert [row["p_value"] for row in json.loads(path.read_text())] == [2.5e-12, None, None]
    write_table(table, path := tmp_path / "t.tex", overwrite=False)
    assert r"$2.5\times10^{-12}$" in path.read_text()
    assert "nan" not in path.read_text()


def test_refusals_leave_the_folder_as_it_was(result, tmp_path):
    (path := tmp_path / "star.csv").write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        sd.export_summary(result, path)
    with pytest.raises(ValueError, match=r"\.csv, \.ecsv, \.json, \.tex"):
        sd.export_summary(result, tmp_path / "star.xlsx")
    with pytest.raises(ValueError, match="no result"):
        sd.export_summary({}, path, overwrite=True)
    with pytest.raises(TypeError, match="Expected an InferenceData"):
        sd.export_summary("star.nc", path, overwrite=True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]
    sd.export_summary(result, path, overwrite=True)
    assert len(pd.read_csv(path)) == 2
