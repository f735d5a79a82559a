"""What a user should know of a star's model, and of the signals that a search finds in it."""

from threesd_bayes.words.lists import quoted, some
from threesd_bayes.words.notice import Kind

SteadyInIndicator = Kind(
    "SteadyInIndicator",
    "period indicator",
    "Indicator {indicator!r} has a steady period of {period:.5g} d, so the model has activity at "
    "that period, its half and its third. A planet with one of them would be taken for activity.",
)
"""A sinusoid of this period in days keeps its phase in the ``indicator``."""

RotationFromIndicators = Kind(
    "RotationFromIndicators",
    "period indicators",
    "The rotation period, {period:.3g} d, was taken from {indicators}. It may be half of the true "
    "one. Give rotation_period= if you know it.",
    arguments="rotation_period",
    indicators=quoted,
)
"""The centre of the prior, in days, was taken from the ``indicators``."""

LightCurveUnused = Kind(
    "LightCurveUnused",
    "",
    "The light curve was not used: it shows no rotation, or none near the model's period. It must "
    "span two rotations or more, with its time in days.",
)
"""A light curve was given, and shows no rotation at the period that the model has."""

IndicatorsChosen = Kind(
    "IndicatorsChosen",
    "used unused",
    "The model has slopes on {used}. It leaves out {unused}: unasked, it takes one usable column "
    "of each main kind of activity indicator, if the points allow. Choose for yourself with "
    "indicators=[...].",
    arguments="indicators",
    used=lambda names: quoted(names) or "no indicator",
    unused=quoted,
)
"""Some columns were taken for activity indicators, and others not."""

IndicatorUnusable = Kind(
    "IndicatorUnusable",
    "name fewest",
    "Indicator {name!r} is left out: it is constant, or no instrument has {fewest} values of it.",
)
"""An indicator that was asked for has no slope."""

IndicatorMended = Kind(
    "IndicatorMended",
    "name filled total",
    "Indicator {name!r} is missing or wild at {filled} of {total} points, where it was "
    "interpolated in time.",
)
"""Of the ``total`` points on which an indicator's slopes act, some had no usable value."""


def _points(indices: tuple[int, ...]) -> str:
    return f"point{'s' * (len(indices) > 1)} {some([str(index) for index in indices])}"


def _times(times: tuple[float, ...]) -> str:
    return some([f"{time:.4f}" for time in times])


OutliersSetAside = Kind(
    "OutliersSetAside",
    "indices times",
    "Set aside as outliers, counting from 0: {indices} (time {times}). Look at those exposures.",
    of_the_fit=True,
    indices=_points,
    times=_times,
)
"""The Bayes factor gave these points no say."""

OutliersDominate = Kind(
    "OutliersDominate",
    "indices times",
    "The residuals are dominated by {indices} (time {times}), counting from 0. Outliers inflate "
    "the noise and can hide a planet, or these may be the periastron of an eccentric one. Remove "
    "bad exposures, or run `search` with its defaults, which tells the two apart.",
    of_the_fit=True,
    indices=_points,
    times=_times,
)
"""These points set the fitted noise, under a test that keeps every point."""

_FAILED = (
    "counting from 0: {indices} (time {times}), so far from all other velocities that no orbit "
    "could join them."
)

FailedSetAside = Kind(
    "FailedSetAside",
    "indices times",
    f"Set aside as failed exposures, {_FAILED} If they come from another instrument, label it. "
    "`data.failed` marks them.",
    indices=_points,
    times=_times,
)
"""The model has an offset for each of these points."""

FailedKept = Kind(
    "FailedKept",
    "indices times",
    f"Failed exposures can ruin the fit of this model, {_FAILED} Build the model on "
    "data[~data.failed].",
    indices=_points,
    times=_times,
)
"""A model that was written by hand meets these points."""

FailedNotBinned = Kind(
    "FailedNotBinned",
    "indices times",
    f"Left out of the nightly means as failed exposures, {_FAILED}",
    indices=_points,
    times=_times,
)
"""These points share a night with sound ones."""
