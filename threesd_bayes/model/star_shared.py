"""Whether the spots of `star_model` are shared with the indicators, which alone decide it."""

from collections.abc import Sequence
from dataclasses import fields

from threesd_bayes.data import RVData
from threesd_bayes.model.graph.priors import without_sampler
from threesd_bayes.model.graph.standalone import is_graph
from threesd_bayes.model.noise import SharedActivity, Spots
from threesd_bayes.model.parts import Part

CHOICES = ("auto", "shared", "separate")
"""For ``activity=``."""

_MOST_UNEXPLAINED = 0.25
"""The share of the variance of dG/dt, which spots put into the velocities, that the indicators may
leave unknown. Beyond it sharing gains little, and costs a planet two more linear terms."""
_EPOCHS = 64
"""That share is averaged over so many epochs at most, which keeps its cost linear."""
_TERMS = 2
"""The linear terms that sharing adds: a and b."""


def unexplained(data: RVData, part: SharedActivity) -> float:
    """The share of the variance of dG/dt that the indicators leave unknown at the epochs."""
    process = part.fitted(data).fit.process
    return float(process.unexplained(data.time[:: -(-len(data) // _EPOCHS)])[0, 1].mean())


def _helps(data: RVData, part: SharedActivity, room: int) -> bool:
    if room < _TERMS or (is_graph(part.period) and without_sampler([part.period])):
        return False
    return unexplained(data, part) < _MOST_UNEXPLAINED


def with_sharing(
    data: RVData, activity: str, own: list[Part], given: Sequence[Part], names: list[str], room: int
) -> list[Part]:
    """The model's ``own`` rotating parts, with its spots shared if ``activity`` has them so.

    ``given`` are the user's rotating parts, ``names`` the indicators, and ``room`` the number of
    linear terms that the points still allow.
    """
    if not isinstance(activity, str) or activity not in CHOICES:
        raise ValueError(f"activity must be one of {CHOICES}; got {activity!r}.")
    if activity == "separate" or any(isinstance(part, SharedActivity) for part in given):
        return own
    spots = next((part for part in own if isinstance(part, Spots)), None)
    if spots is None or not names:
        if activity == "shared":
            raise ValueError(f'activity="shared" needs {_lacking(names, given)}.')
        return own
    shared = SharedActivity(names, **{x.name: getattr(spots, x.name) for x in fields(Spots)})
    if activity == "auto" and not _helps(data, shared, room):
        return own
    return [shared if part is spots else part for part in own]


def _lacking(names: list[str], given: Sequence[Part]) -> str:
    if not names:
        return "an indicator, and the model has none. Name columns of the data in indicators="
    if given:
        return "the model's own spots. Leave out the rotating noise, or make it a SharedActivity"
    return "a rotation period, and none is given or shown by the indicators. Give rotation_period="
