"""What the command says: results on standard output, and all else on standard error."""

import sys
import textwrap
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from threesd_bayes.words.notice import advised

if TYPE_CHECKING:
    import pandas as pd

FAILED, INTERRUPTED = 1, 130

_PACKAGE = Path(__file__).parents[1]


def note(text: str) -> None:
    """Write to standard error. A file's content must not reach the terminal as control codes."""
    shown = (c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    print("".join(shown), file=sys.stderr)


def naming(subject: str, text: str) -> str:
    """A message that says once which file it is about."""
    return text if text.startswith(subject) else f"{subject}: {text}"


@dataclass
class Console:
    """Standard output, which takes either text or JSON, and the exit status."""

    stream: TextIO
    as_json: bool
    flag_of: Mapping[str, str]
    """The flag of this command that sets each argument of the library."""
    status: int = 0
    in_the_text: Collection[str] = ()
    """The kinds of notice that the result's text will give, so that no warning need."""

    def _with_flags(self, message: BaseException) -> str:
        """A message of the library as it stands, and the flags that its remedy needs."""
        flags = dict.fromkeys(filter(None, map(self.flag_of.get, advised(message))))
        text = str(message).strip()
        return f"{text} (On the command line: {', '.join(flags)}.)" if flags else text

    def describe(self, error: BaseException) -> str:
        """An error as one message."""
        if isinstance(error, OSError) and error.strerror:
            cause = f"{error.strerror}."
            return f"{error.filename}: {cause}" if error.filename else cause
        if isinstance(error, ValueError | TypeError | OSError | ImportError):
            return self._with_flags(error)
        return f"{type(error).__name__}: {error} (--traceback shows where this arose.)"

    @contextmanager
    def plain_warnings(self, subject: str = "") -> Iterator[list[str]]:
        """Print each warning once, without its place in the code, and gather this package's own."""
        seen: set[str] = set()
        own: list[str] = []

        def show(message: Warning, *_: Any, **__: Any) -> None:
            if (text := str(message).strip()) not in seen:
                seen.add(text)
                if self.as_json or vars(message).get("kind") not in self.in_the_text:
                    note(f"Warning: {naming(subject, self._with_flags(message))}")
                issuer = Path(sys._getframe(2).f_code.co_filename)  # past the module warnings
                if isinstance(message, UserWarning) and issuer.is_relative_to(_PACKAGE):
                    own.append(text)

        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            # ArviZ announces its next version once a day, which is news only to programmers.
            warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
            warnings.showwarning = show  # type: ignore[assignment]
            yield own

    def fail(self, text: str) -> None:
        """Report an error after which the command goes on."""
        note(f"Error: {text}")
        self.status = self.status or FAILED

    def interrupted(self, text: str = "") -> None:
        """Report that Ctrl-C has ended the work."""
        note(f"Interrupted. {text}".strip())
        self.status = INTERRUPTED

    def say(self, text: str) -> None:
        """Print a paragraph, unless JSON was asked for."""
        if text and not self.as_json:
            encoding = self.stream.encoding or "utf-8"
            shown = text.encode(encoding, "backslashreplace").decode(encoding)
            print(shown, end="\n\n", file=self.stream, flush=True)

    def prose(self, text: str) -> None:
        """Print a paragraph, in lines that fit a terminal."""
        self.say(textwrap.fill(text, 96, break_on_hyphens=False))

    def show(self, rows: "pd.DataFrame", text: str) -> None:
        """Print a result: its table as JSON, or else its text."""
        from threesd_bayes.results.export import as_json

        if self.as_json:
            print(as_json(rows), end="", file=self.stream, flush=True)
        self.say(text)
