"""How many replicates a threshold takes."""

import math
from dataclasses import replace

from threesd_bayes.arguments import fraction, whole_number
from threesd_bayes.studies.options import SignificanceOptions

_EXCEEDANCES = 20
"""Expected at the threshold, where they give a p-value an error of 22%."""
_IF_CLOSE = 50
"""Exceedances at the threshold, for a count that only a close call finishes: an error of 14%."""
_MOST_COUNTED = 20_000
"""Replicates. Splitting reaches a threshold that needs more in less time."""
_BEFORE_SPLITTING = 2000
"""Replicates that are counted first if splitting follows. They settle most peaks."""


def replicates_for(threshold: float) -> int:
    """The replicates, over all draws, that count a p-value near the threshold well enough."""
    fraction("threshold", threshold)
    return math.ceil(_EXCEEDANCES / threshold)


def sized(
    threshold: float, options: SignificanceOptions, replicates_given: bool
) -> SignificanceOptions:
    """The options, with enough ``replicates`` to reach the threshold, unless the user gave them."""
    total, draws = replicates_for(threshold), whole_number("draws", options.draws)
    enough = math.ceil(total / draws)
    replicates = whole_number("replicates", options.replicates) if replicates_given else enough
    if (floor := 1 / (draws * replicates + 1)) > threshold:
        raise ValueError(
            f"{draws} draws of {replicates} replicates cannot count a p-value below {floor:.2g}, "
            f"so nothing could pass threshold={threshold}. Pass replicates={enough}."
        )
    return replace(options, draws=draws, replicates=replicates)


def sized_to_decide(
    threshold: float, options: SignificanceOptions, replicates_given: bool
) -> SignificanceOptions:
    """As `sized`, for a count that stops once it is sure, and for tails that may be split."""
    options = sized(threshold, options, replicates_given)
    if replicates_given:
        return options
    total = min(_IF_CLOSE / threshold, _MOST_COUNTED)
    if total * threshold < _EXCEEDANCES:
        if options.tail not in ("auto", "splitting"):
            return options
        total = _BEFORE_SPLITTING
    return replace(options, replicates=math.ceil(total / options.draws))
