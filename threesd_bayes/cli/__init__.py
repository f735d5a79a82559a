"""The command ``threesd-bayes``: a thin layer over the public functions.

Nothing heavy is imported until the arguments are parsed, so that ``--help`` answers at once.
"""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pkgutil import resolve_name

from threesd_bayes.cli.console import FAILED, Console
from threesd_bayes.cli.parser import build_parser

__all__ = ["main"]

_BETWEEN_COLLECTIONS = 100_000
"""New objects. At Python's own number, the garbage collector takes a sixth of the imports' time."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command.

    Parameters
    ----------
    argv : list of str, optional
        The arguments after the program's name. By default those of this process.

    Returns
    -------
    int
        The exit status: 0, or 1 after an error, or 130 after Ctrl-C. Arguments that cannot be
        parsed raise ``SystemExit(2)``.
    """
    args = build_parser().parse_args(argv)
    if argv is None:  # the process is the command's own
        gc.set_threshold(_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)  # so that it ends without a sweep of all that it imported
    console = Console(sys.stdout, getattr(args, "json", False), args.flag_of)
    try:
        # A sampler or a model file may print, and standard output is for the result alone.
        with redirect_stdout(sys.stderr), console.plain_warnings():
            resolve_name(f"{__name__}.{args.handler}")(args, console)
    except KeyboardInterrupt:
        console.interrupted()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit
        return FAILED
    except Exception as error:
        if args.traceback:
            raise
        console.fail(console.describe(error))
    return console.status
