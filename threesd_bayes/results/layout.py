"""The names under which a result is stored. Other programs are written against them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

FORMAT_VERSION = 4


class Groups(NamedTuple):
    """Where one mode is stored."""

    parameters: str | None
    predictive: str


MODES = {
    "prior": Groups("prior", "prior_predictive"),
    "empirical": Groups("empirical_prior", "empirical_prior_predictive"),
    "posterior": Groups("posterior", "posterior_predictive"),
    "shuffle": Groups(None, "shuffle_predictive"),
}

POOLED = -1
"""The ``chain`` of a posterior's replicates, if their draws have not kept their own labels."""
OBSERVATION = "observation"
"""The dimension that runs along the velocities, unless the user has a name for it."""
DATA_GROUPS = ("observed_data", "constant_data")
"""The groups in which the user's variables and ours stand side by side."""

COLUMNS = ("statistic", "period", "p_value", "mcse", "lower", "upper", "method")


def safe_names(names: Iterable[str], taken: Iterable[str]) -> dict[str, str]:
    """For names from a user's file, distinct ones that NetCDF, Zarr and R all accept."""
    used, safe = {name.lower() for name in taken}, {}
    for name in names:
        stem = re.sub(r"[^0-9A-Za-z_]+", "_", name).strip("_")[:100] or "indicator"
        stem = stem if stem[0].isalpha() else f"indicator_{stem}"
        numbered = (stem if n == 1 else f"{stem}_{n}" for n in range(1, len(used) + 2))
        safe[name] = next(option for option in numbered if option.lower() not in used)
        used.add(safe[name].lower())
    return safe


def safe_text(text: str) -> str:
    """With the only characters that NetCDF cannot hold spelt out: NUL, and undecoded bytes."""
    return text.encode(errors="backslashreplace").decode().replace("\0", r"\x00")
