"""How many replicates a threshold takes."""

import math
from collections.abc import Mapping
from typing import Any

from threesd_bayes.arguments import fraction, whole_number

_EXCEEDANCES = 20  # expected at the threshold, where they give a p-value an error of 22%
_DRAWS = 100
_IF_CLOSE = 100  # the same, where only a close call uses them all: an error of 10%
_MOST_COUNTED, _BEFORE_SPLITTING = 20_000, 2000


def sized(threshold: float, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with ``draws`` and ``replicates`` that can reach the threshold."""
    fraction("threshold", threshold)
    draws = whole_number("draws", options.get("draws", _DRAWS))
    enough = math.ceil(_EXCEEDANCES / threshold / draws)
    replicates = whole_number("replicates", options.get("replicates", enough))
    if (floor := 1 / (draws * replicates + 1)) > threshold:
        raise ValueError(
            f"{draws} draws of {replicates} replicates cannot count a p-value below {floor:.2g}, "
            f"so nothing could pass threshold={threshold}. Pass replicates={enough}."
        )
    return {**options, "draws": draws, "replicates": replicates}


def sized_to_decide(threshold: float, options: Mapping[str, Any]) -> dict[str, Any]:
    """The same for a count that stops once it is sure, and for tails that may be split."""
    found = sized(threshold, options)
    if "replicates" in options:
        return found
    total = min(_IF_CLOSE / threshold, _MOST_COUNTED)
    if total * threshold < _EXCEEDANCES:
        if options.get("tail", "auto") not in ("auto", "splitting"):
            return found
        total = _BEFORE_SPLITTING
    return found | {"replicates": math.ceil(total / found["draws"])}
