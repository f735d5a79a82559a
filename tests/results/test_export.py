import csv
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table

import threesd_bayes as sd
from threesd_bayes.results.export import write_table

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
    table = table.loc[expected.index, expected.columns].astype(expected.dtypes)
    pd.testing.assert_frame_equal(table, expected, check_exact=True, check_index_type=False)
    table = read(path)
    assert list(table["warnings"]) == [" ".join(json.loads(result.attrs["warnings"]))] * 2


def test_latex_holds_the_rounded_summary(result, tmp_path):
    sd.export_summary(result, path := tmp_path / "star.tex")
    lines = [line for line in path.read_text().splitlines() if line.endswith(r"\\")]
    head, *rows = (line.removesuffix(r" \\").split(" & ") for line in lines)
    for name, label, error in [("p_value", r"p\_value", 5e-3), ("period", "period (d)", 5e-6)]:
        found = [float(row[head.index(label)].strip("$")) for row in rows]
        np.testing.assert_allclose(found, sd.summary(result)[name], rtol=error)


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
