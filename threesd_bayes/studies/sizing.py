"""How many replicates a threshold takes."""

import math
from collections.abc import Mapping
from typing import Any

from threesd_bayes.arguments import fraction, whole_number

_EXCEEDANCES = 20  # expected at the threshold, where they give a p-value an error of 22%
_DRAWS = 100
_MOST_COUNTED, _BEFORE_SPLITTING = 20_000, 2000


def sized(threshold: float, options: Mapping[str, Any], splits: bool = False) -> dict[str, Any]:
    """The options, with ``draws`` and ``replicates`` that can reach the threshold.

    If the study ``splits`` its tails, a threshold too low to count to is left to that.
    """
    fraction("threshold", threshold)
    draws = whole_number("draws", options.get("draws", _DRAWS))
    enough = math.ceil(_EXCEEDANCES / threshold / draws)
    if splits and "replicates" not in options and draws * enough > _MOST_COUNTED:
        return {**options, "draws": draws, "replicates": math.ceil(_BEFORE_SPLITTING / draws)}
    replicates = whole_number("replicates", options.get("replicates", enough))
    if (floor := 1 / (draws * replicates + 1)) > threshold:
        raise ValueError(
            f"{draws} draws of {replicates} replicates cannot count a p-value below {floor:.2g}, "
            f"so nothing could pass threshold={threshold}. Pass replicates={enough}."
        )
    return {**options, "draws": draws, "replicates": replicates}
