"""Any text as ASCII LaTeX that needs no package, since pdfLaTeX stops at most other characters."""

import unicodedata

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
