"""A table of results as a LaTeX ``tabular`` for a paper. It needs no package."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from pathlib import PurePath
from string import ascii_lowercase
from typing import Any

import pandas as pd

from threesd_bayes.results.display import printable
from threesd_bayes.words import orbits
from threesd_bayes.words.planets import CLOSE_CALL
from threesd_bayes.words.pvalues import digits_and_exponent, with_error

_SYMBOLS = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*-"},  # options of \\, and ligatures
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    **{
        unicodedata.lookup(name): code
        for name, code in {
            "HYPHEN": "{-}",
            "EN DASH": "{--}",
            "EM DASH": "{---}",
            "LEFT SINGLE QUOTATION MARK": "{`}",
            "RIGHT SINGLE QUOTATION MARK": "{'}",
            "LEFT DOUBLE QUOTATION MARK": "{``}",
            "RIGHT DOUBLE QUOTATION MARK": "{''}",
            "MINUS SIGN": "$-$",
            "PRIME": "$'$",
            "DEGREE SIGN": r"$^\circ$",
            "PLUS-MINUS SIGN": r"$\pm$",
            "MULTIPLICATION SIGN": r"$\times$",
            "MIDDLE DOT": r"$\cdot$",
            "LESS-THAN OR EQUAL TO": r"$\leq$",
            "GREATER-THAN OR EQUAL TO": r"$\geq$",
            "ALMOST EQUAL TO": r"$\approx$",
            "INCREMENT": r"$\Delta$",
            "CIRCLED PLUS": r"$\oplus$",
            "CIRCLED DOT OPERATOR": r"$\odot$",
            "SUN": r"$\odot$",
        }.items()
    },
    **{
        letter: rf"{{\{command}}}"
        for letter, command in zip(
            "ßæÆœŒøØłŁ\u0131", ["ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L", "i"], strict=True
        )
    },
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
"""The command of each combining accent, from the grave to the cedilla."""
_AS_LATIN = dict(
    zip(
        "\u0391\u0392\u0395\u0396\u0397\u0399\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a7\u03bf",
        "ABEZHIKMNOPTXo",
        strict=True,
    )
)
"""The Greek letters that look like Latin ones, for which LaTeX has no command."""
_RAISED = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


def as_latex(text: str) -> str:
    """Printable text. A character that LaTeX lacks appears by its code, as in ``[U+5929]``."""
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _greek(letter: str) -> str:
    """LaTeX names the letters as Unicode does, but for two."""
    name = unicodedata.name(letter).split(" LETTER ")[1].lower()
    name = {"lamda": "lambda", "final sigma": "varsigma"}.get(name, name)
    return _AS_LATIN.get(letter, f"$\\{name.capitalize() if letter.isupper() else name}$")


def _character(character: str) -> str:
    if character in _SYMBOLS or character.isascii():
        return _SYMBOLS.get(character, character)
    if "\u0391" <= character <= "\u03a9" or "\u03b1" <= character <= "\u03c9":
        return _greek(character)
    match unicodedata.decomposition(character).split():
        case [form, *codes] if form.startswith("<"):  # a variant, such as a lunate epsilon
            plain = "".join(_character(chr(int(code, 16))) for code in codes)
            return f"{_RAISED[form]}{{{plain}}}" if form in _RAISED else plain
        case [letter, accent] if character.isalpha():
            plain, command = _character(chr(int(letter, 16))), _ACCENTS.get(chr(int(accent, 16)))
            # Only a plain letter takes an accent, and a name is readable without one.
            return f"\\{command}{{{plain}}}" if command and plain.isalpha() else plain
    return f"{{[}}U+{ord(character):04X}{{]}}"


Row = Mapping[Any, Any]

_SPEED = r"(m\,s$^{-1}$)"
_SIDE_BY_SIDE = 4
"""The most planets across a table of orbits, which then fills a page's width."""
_REMARKS = ("note", "warnings", "error")  # too long to print, so they become comments


def _text(cell: Any) -> str:
    return as_latex(printable(str(cell)))


def _math(number: str) -> str:
    number = re.sub(r"e(.*)", lambda match: rf"\times10^{{{int(match[1])}}}", number)
    return f"${number}$".replace("+-", r"{\pm}").replace("inf", r"\infty")


def _name(row: Row, name: str) -> str:
    return _text(row[name])


def _file(row: Row, name: str) -> str:
    return _text(PurePath(row[name]).stem)


def _number(form: str) -> Callable[[Row, str], str]:
    return lambda row, name: _math(format(row[name], form))


def _credible(row: Row, name: str, factor: float = 1.0) -> str:
    """A posterior's median with its errors, times a factor."""
    ends = (factor * row[name + end] for end in ("", "_lower", "_upper"))
    value, *errors = orbits.interval(*ends)
    if len(errors) == 2:
        return f"${value}^{{+{errors[0]}}}_{{-{errors[1]}}}$"
    return _math("+-".join([value, *errors]))


def _measured(digits: int, limit: str = "") -> Callable[[Row, str], str]:
    """To the second digit of its error, or to ``digits`` of its own if it has none.

    In a row of a posterior, an upper limit in the column ``limit`` takes its place.
    """

    def cell(row: Row, name: str) -> str:
        if pd.isna(row.get("planet")):
            return _math(with_error(row[name], row.get(f"{name}_error", math.nan), digits))
        return _credible(row, name) if pd.isna(row.get(limit)) else f"$<{orbits.limit(row[limit])}$"

    return cell


def _semi_major_axis(row: Row, name: str) -> str:
    """To four digits at most: without an error on the star's mass, its own is far too small."""
    if row[f"{name}_error"] > 1e-3 * row[name]:
        return _credible(row, name)
    return _math(f"{row[name]:#.4g}")


def _probability(value: float, log10: float, error: float, bound: bool) -> str:
    digits, exponent = digits_and_exponent(value, log10, error, bound)
    power = "" if exponent is None else rf"\times10^{{{exponent}}}"
    return f"${'<' * bound}{digits}{power}$".replace("+-", r"{\pm}")


def _p_value(row: Row, name: str) -> str:
    value, bound = row[name], row.get("upper_bound") is True
    if "calibrated_p_value" in row and not row["exceedances"]:  # the least that its count can give
        return _math(f"{value:.2g}").replace("$", r"$\leq", 1)
    if not 0 < value < math.inf:
        return _math(f"{value:g}")
    if bound and row.get("upper", 0) > value:  # format 1 kept the bound there alone
        return _probability(row["upper"], math.log10(row["upper"]), math.nan, True)
    if pd.isna(log10 := row.get("log10_p_value", math.nan)):
        log10 = math.log10(value)
    return _probability(value, log10, row.get("mcse", math.nan), bound)


def _derived(bound: str) -> Callable[[Row, str], str]:
    """A probability that is a bound where the column ``bound`` says so."""
    return lambda row, name: _probability(
        row[name], math.log10(row[name]), math.nan, row.get(bound) is True
    )


def _rate(row: Row, name: str) -> str:
    up, down = row["upper"] - row[name], row[name] - row["lower"]
    return f"${row[name]:.3f}^{{+{up:.3f}}}_{{-{down:.3f}}}$"


def _calibrated(row: Row, name: str) -> str:
    value = row["calibrated_upper"] if (bound := row["calibrated_lower"] == 0) else row[name]
    return _probability(value, math.log10(value), math.nan, bound)


_COLUMNS: dict[str, tuple[str, str, Callable[[Row, str], str]]] = {
    "name": ("Name", "", _name),
    "star": ("Star", "", _name),
    "file": ("Star", "", _file),
    "null": ("Null", "", _name),
    "generator": ("Generator", "", _name),
    "detector": ("Detector", "", _name),
    "step": ("No.", "", _name),
    "planet": ("No.", "", _number(".0f")),
    "planet_name": ("Planet", "", _name),
    "mode": ("Mode", "", _name),
    "level": ("Level", "", _number("g")),
    "rate": ("False alarms", "", _rate),
    "period": ("$P$", "(d)", _measured(8)),
    "transit_time": (r"$T_\mathrm{c}$", "(d)", _credible),
    "amplitude": ("$K$", _SPEED, _measured(3, "amplitude_limit")),
    "eccentricity": ("$e$", "", _measured(2)),
    "omega": (r"$\omega$", "(deg)", lambda row, name: _credible(row, name, 180 / math.pi)),
    "periastron_time": (r"$T_\mathrm{p}$", "(d)", _credible),
    "minimum_mass": (r"$m\sin i$", r"($M_\oplus$)", _measured(3, "mass_limit")),
    "semi_major_axis": ("$a$", "(au)", _semi_major_axis),
    "amplitude_limit": (r"$K_\mathrm{lim}$", _SPEED, _number(".3g")),
    "mass_limit": (r"$(m\sin i)_\mathrm{lim}$", r"($M_\oplus$)", _number(".3g")),
    "statistic": ("$t$", "", _number(".2f")),
    "log_bayes_factor": (r"$\ln B$", "", _number(".1f")),
    "p_value": ("$p$", "", _p_value),
    "calibrated_p_value": (r"$p_\mathrm{cal}$", "", _calibrated),
    "q_value": ("$q$", "", _derived("q_upper_bound")),
}
"""The columns that are printed, in their order: each one's symbol, unit and format."""
_LABELS = (_name, _file)


def _notes(row: Row) -> str:
    """What a reader must know of a row."""
    said = ["given, and not tested"] * (row.get("given") is True)
    said += ["not accepted"] * (row.get("accepted") is False)
    said += [CLOSE_CALL] * (row.get("close_call") is True)
    said += ["failed"] * isinstance(row.get("error"), str)
    said += [row[name] for name in ("flags", "caveats") if isinstance(row.get(name), str)]
    text = "; ".join(filter(None, said))
    return _text(f"{text[0].upper()}{text[1:]}.") if text else ""


def _mark(number: int) -> str:
    cycles, letter = divmod(number, len(ascii_lowercase))
    return rf"$^\mathrm{{{ascii_lowercase[letter] * (cycles + 1)}}}$"


def _for_print(table: pd.DataFrame) -> pd.DataFrame:
    """Without the names that the user did not give, and the periastra of circular orbits."""
    if "known" in table:
        table = table if "planet_name" in table else table.rename(columns={"name": "planet_name"})
        table = table.assign(planet_name=table["planet_name"].where(table["known"].eq(True)))
    if "periastron_time" in table:
        eccentric = table["eccentricity"] > 0
        table = table.assign(**{x: table[x].where(eccentric) for x in ("omega", "periastron_time")})
    return table


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _by_row(names: list[str], body: list[list[str]]) -> tuple[str, list[str], float]:
    """A line for each row. Gives the columns' alignments, the lines, and about the width in cm."""
    heads = [_COLUMNS[name][0] for name in names], [_COLUMNS[name][1] for name in names]
    lines = [*(_line(x) for x in heads if any(x)), r"\hline", *map(_line, body), r"\hline"]
    align = "".join("l" if _COLUMNS[name][2] in _LABELS else "c" for name in names)
    return align, lines, min(1.4 * len(names), 8.5)


def _by_column(names: list[str], body: list[list[str]]) -> tuple[str, list[str], float]:
    """As `_by_row`, with a column for each row: the elements of an orbit would not fit a line."""
    lines, labels = [], sum(_COLUMNS[name][2] in _LABELS or name == "planet" for name in names)
    across = math.ceil(len(body) / math.ceil(len(body) / _SIDE_BY_SIDE))
    for start in range(0, len(body), across):
        for i, name in enumerate(names):
            cells = [own[i] for own in body[start : start + across]]
            lines.append(_line([" ".join(_COLUMNS[name][:2]).strip(), *cells]))
            lines += [r"\hline"] * (i + 1 in (labels, len(names)))
    return "l" + "c" * across, lines, 2 + 3 * across


def tabular(table: pd.DataFrame) -> str:
    """The columns that a paper prints. Doubts become footnotes, and warnings comments."""
    table = _for_print(table)
    names = [name for name in _COLUMNS if name in table and table[name].notna().any()]
    if posterior := "planet" in names:  # its limits stand in place of the values
        names = [name for name in names if not name.endswith("_limit")]
    if "log_bayes_factor" in names and table["log_bayes_factor"].equals(table.get("statistic")):
        names.remove("statistic")
    body, notes = [], list[str]()
    remarks: dict[str, None] = {}
    for row in table.to_dict("records"):
        cells = [r"\ldots" if pd.isna(row[n]) else _COLUMNS[n][2](row, n) for n in names]
        if note := _notes(row):
            notes += [note] * (note not in notes)
            marked = next((names.index(x) for x in ("step", "planet") if x in names), 0)
            cells[marked] += _mark(notes.index(note))
        body.append(cells)
        remarks |= {row[name]: None for name in _REMARKS if isinstance(row.get(name), str)}
    align, lines, width = (_by_column if posterior else _by_row)(names, body)
    below = [f"{_mark(number)}{note}" for number, note in enumerate(notes)]
    bounds = any("$<" in line for line in lines)
    if posterior:
        below.insert(0, _text(orbits.meaning(bounds)))
    elif bounds:
        below.insert(0, r"Upper bounds have 95\% confidence.")
    spaced = r"@{\hspace{0.7em}}".join(align) or "l"
    lines = [rf"\begin{{tabular}}{{@{{}}{spaced}@{{}}}}", r"\hline\hline", *lines]
    if below:
        text = rf"{{@{{}}p{{{width:g}cm}}@{{}}}}{{\footnotesize {' '.join(below)}}}"
        lines.append(rf"\multicolumn{{{len(align)}}}{text}")
    comments = [f"% {_text(remark)}" for remark in remarks if remark]
    return "\n".join([*lines, r"\end{tabular}", *comments, ""])
