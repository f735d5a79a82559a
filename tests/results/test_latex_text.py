import shutil
import subprocess
import unicodedata

import pytest

from threesd_bayes.results.latex import as_latex

PRINTABLE = [c for c in map(chr, range(0x1F000)) if c.isprintable()]


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("\u03b5 Eri", r"$\epsilon$ Eri"),
        ("\u03f5 Eri", r"$\epsilon$ Eri"),
        ("\u0394 Pav", r"$\Delta$ Pav"),
        ("\u00b5 Ara, \u03bf\u00b2 Eri", r"$\mu$ Ara, o\textsuperscript{2} Eri"),
        ("\u03a1\u03a3\u03a9 \u03c2\u03c9", r"P$\Sigma$$\Omega$ $\varsigma$$\omega$"),
        ("Bo\u00f6tis, Boo\u0308tis", r"Bo\"{o}tis, Bo\"{o}tis"),
        ("BD\u221210\u00b03166", r"BD$-$10$^\circ$3166"),
        ("\u5929 \u2260", "{[}U+5929{]} {[}U+2260{]}"),
    ],
)
def test_names(text, latex):
    assert as_latex(text) == latex


def test_every_character_becomes_ascii():
    assert all(as_latex(c).isascii() for c in PRINTABLE)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_every_character_compiles(tmp_path):
    codes = {as_latex(c) for c in PRINTABLE if unicodedata.category(c) != "Lo" and c != " "}
    body = "\n\n".join(f"x{code}{code}" for code in sorted(codes) if "U+" not in code)
    text = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(text)
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
