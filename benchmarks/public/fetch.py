"""Fetch the published data files that the benchmarks and some tests read, and check their hashes.

    python -m benchmarks.public [PREFIX ...]

They go to the user's cache, or to the folder in the environment variable THREESD_DATA. A file that
is there already with the right hash is not fetched again.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import pooch

from benchmarks.public import PublicFile, download_folder, registry

SERVER = "https://raw.githubusercontent.com"


def addresses(file: PublicFile, server: str) -> list[str]:
    """At its commit, and then at the head of its repository, whose history may be rewritten."""
    commits = dict.fromkeys([file.commit, "HEAD"])
    return [f"{server}/{file.repository}/{commit}/{quote(file.path)}" for commit in commits]


def fetch(file: PublicFile, folder: Path, server: str) -> list[str]:
    """Put a file with the right hash in the folder, or return why each address failed."""
    target, reasons = folder / file.name, []
    for address in addresses(file, server):
        try:
            pooch.retrieve(address, f"sha256:{file.sha256}", target.name, target.parent)
        except (OSError, ValueError) as error:  # pooch raises ValueError for a wrong hash
            reasons.append(f"{address}: {error}")
        else:
            return []
    return reasons


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.public",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("prefixes", nargs="*", metavar="PREFIX", help="such as survey/ or sun.txt")
    parser.add_argument("--server", default=SERVER, help="a mirror with the same paths")
    given, folder = parser.parse_args(arguments), download_folder()
    for prefix in given.prefixes:
        if not any(name.startswith(prefix) for name in registry()):
            parser.error(f"no name in benchmarks/public/files.csv starts with {prefix!r}")
    prefixes = tuple(given.prefixes) or ""
    files, failed = [x for x in registry().values() if x.name.startswith(prefixes)], 0
    for file in files:
        if reasons := fetch(file, folder, given.server.rstrip("/")):
            failed += 1
            print(f"{file.name} could not be fetched.", *reasons, sep="\n  ", file=sys.stderr)
    print(f"{len(files) - failed} of {len(files)} files are in {folder}.")
    return 1 if failed else 0
