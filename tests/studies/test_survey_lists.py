"""A list of stars, as people save it, gives each star its own options."""

import pytest

from tests.data.samples import assert_is_sample, rows
from threesd_bayes.studies.survey.stars import listed_stars

pytestmark = pytest.mark.filterwarnings("error")

HEAD = "path,star,stellar_mass\n"
LISTS = {
    "hash": (HEAD + "m.csv,A #2,0.3\n", "A #2"),
    "spaced hash": (HEAD + "m.csv,A # 2,0.3\n", "A # 2"),
    "comments": ("# stars\n" + HEAD + "#m.csv,B,1\nm.csv,A,0.3  # dim, red\n", "A"),
    "title": ("My file of stars for the paper\n\n" + HEAD + ",,\nm.csv,007,0.3\n", "007"),
    "decimal comma": ("path;star;stellar_mass\nm.csv;A, b;0,3\n", "A, b"),
    "tabs": ("path\tstar\tstellar_mass\nm.csv\tHD 1, A\t0.3\n", "HD 1, A"),
    "spaces": ('File  Name  Mass\nm.csv "HD 1" 0.3\n', "HD 1"),
    "pipes": ("| path | star | mass |\n|---|---|---|\n| m.csv | Côte | 0.3 |\n", "Côte"),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("case", LISTS)
def test_list_of_stars(tmp_path, case, encoding):
    text, name = LISTS[case]
    (tmp_path / "m.csv").write_text(rows())
    (tmp_path / "stars").write_text(text, encoding=encoding)
    listed = listed_stars(tmp_path / "stars", {}, {"stellar_mass"})
    assert {key: star.options for key, star in listed.items()} == {name: {"stellar_mass": 0.3}}
    assert_is_sample(listed[name].read())


def test_a_row_with_too_many_cells_is_refused(tmp_path):
    (tmp_path / "stars").write_text(HEAD + "m.csv,A,0,3\n")
    with pytest.raises(ValueError, match=r"Line 2 of .* has more cells"):
        listed_stars(tmp_path / "stars", {}, {"stellar_mass"})


def test_velocities_with_a_column_of_files_are_no_list(tmp_path):
    (tmp_path / "one").write_text("file,t,rv_drs,err\n" + rows("{i}.fits,{t},{v},{e}"))
    assert_is_sample(listed_stars(tmp_path / "one", {}, set())["one"].read())
