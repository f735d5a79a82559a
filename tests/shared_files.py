"""Locate the data files that are not part of the repository."""

import pytest

from benchmarks.public import data_file


def shared_file(name):
    """Return the path of a data file, or skip the test with the command that fetches it."""
    try:
        return data_file(name)
    except FileNotFoundError as error:
        pytest.skip(str(error))
