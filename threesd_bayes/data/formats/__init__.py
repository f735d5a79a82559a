"""From a file to a RawTable. The format is recognised by content, never by extension."""

import re
from pathlib import Path

from threesd_bayes.data.formats.cds import read_byte_by_byte
from threesd_bayes.data.formats.delimited import read_delimited
from threesd_bayes.data.formats.latex import is_latex, read_latex
from threesd_bayes.data.formats.ruled import unframed, velocity_section
from threesd_bayes.data.formats.standard import read_ecsv_or_ipac, read_fits, read_votable
from threesd_bayes.data.formats.systemic import require_rows
from threesd_bayes.data.formats.text import plain_lines, read_bytes
from threesd_bayes.data.table import RawTable

MAX_LINE = 50_000


def read_table(path: Path) -> RawTable:
    content = read_bytes(path)
    if content.startswith(b"SIMPLE  ="):
        return read_fits(content)
    lines, encoding = plain_lines(content)
    start = "\n".join(lines[:200]).lstrip()
    if start.startswith("<") and re.search(r"<(\w+:)?VOTABLE", start):
        return read_votable(lines)
    if re.match(r"<(!doctype|html|\?xml)|[{\[]\s*[\"{\[]", start, re.IGNORECASE):
        raise ValueError("This is a web page, XML or JSON. Save the table itself, as CSV.")
    if max(map(len, lines)) > MAX_LINE:
        raise ValueError(
            f"A line is over the limit of {MAX_LINE} characters. Give each row a line."
        )
    require_rows(lines, path)
    table = read_ecsv_or_ipac(lines) or read_byte_by_byte(lines, path)
    table = table or (
        read_latex(lines) if is_latex(lines) else read_delimited(unframed(velocity_section(lines)))
    )
    if encoding != "utf-8":
        table.format += f", read as {encoding}"
    return table
