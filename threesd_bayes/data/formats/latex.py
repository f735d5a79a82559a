"""LaTeX tables: tabular, longtable and deluxetable.

The markup is stripped line by line and the rest is read as delimited text. That copes with rules,
unit rows and math in cells, which astropy's LaTeX readers do not.
"""

import re
from collections.abc import Sequence

from threesd_bayes.data.formats.delimited import read_delimited
from threesd_bayes.data.table import RawTable

_ARGUMENT = r"\{(?:[^{}]|\{[^{}]*\})*\}"
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (rf"\\(?:begin|end){_ARGUMENT}(?:\[\w*!?\]|{_ARGUMENT})*", ""),
        (rf"\\(?:tablenotemark|footnote|tnote|label|cline|phantom|hspace){_ARGUMENT}", ""),
        (r"\\footnotemark(?:\[\w*\])?|(?<=\d)\\textsuperscript\{[a-z*,]*\}", ""),
        (r"\\textsuperscript", "^"),
        (r"(?<=\d)\\fd ?", "."),
        (rf"\\multicolumn\{{1\}}{_ARGUMENT}", ""),
        (r"(?<=[\d$])\$?\^\{?(?:\\\w+ ?)?\{?[a-z*,]*\}*\$", ""),  # a footnote mark on a number
        (r"\\(?:nodata|[lc]?dots)\b", "..."),
        (r"\\pm(?![a-z])", "±"),
        (r"\\(sigma|alpha|Delta)(?![a-z])", r"\1"),
        (r"\\(k?m)s(?![a-z])", r"\1/s"),
        (r"(?<=\d)\\,(?=\d)", ""),
        (r"\\[,;:! ]|~|\t", " "),
        (r"\\([_%#])", r"\1"),
        (r"\\[A-Za-z]+\*?|[${}]", ""),
        (r"(?<![-\w])-{1,2} *(?=\d)", "-"),
        (r" +", " "),
    )
]


def is_latex(lines: Sequence[str]) -> bool:
    return sum("&" in line and "\\\\" in line for line in lines) >= 2 or any(
        re.match(r"\s*\\(startdata|begin\{(tabular|longtable))", line) for line in lines
    )


def read_latex(lines: Sequence[str]) -> RawTable:
    plain = [""] * len(lines)
    pending, start = "", 0
    for index, line in enumerate(lines):
        text = re.sub(r"(?<!\\)%.*", "", line)
        if not pending and ("caption{" in text or not re.search(r"(?<!\\)&", text)):
            plain[index] = "# " + _strip_markup(text) if text.strip() else ""
            continue
        if not pending:
            start = index
        ends_table = re.match(r"\s*\\(enddata|startdata|end\{|hline|bottomrule)", text)
        *finished, pending = re.split(r"\\\\(?:\[[^\]]*\])?", f"{pending} {text}")
        if ends_table or index == len(lines) - 1:
            finished, pending = [*finished, pending], ""
        if finished:
            rows = [_strip_markup(row) for row in finished if "&" in row]
            plain[start] = "\n".join(filter(None, (plain[start], *rows)))
            pending, start = (pending if "&" in pending else ""), index

    origins = [index + 1 for index, text in enumerate(plain) for _ in text.split("\n")]
    table = read_delimited("\n".join(plain).split("\n"), "&")
    table.format, table.notes = "LaTeX table", []
    table.lines = [origins[line - 1] for line in table.lines or ()]
    table.sections = {line and origins[line - 1]: name for line, name in table.sections.items()}
    return table


def _strip_markup(text: str) -> str:
    text = text.replace(r"\&", "and")
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    return text.strip()
