"""What is said of detection limits. Periods are in days."""

from collections.abc import Sequence
from dataclasses import dataclass

from threesd_bayes.words.notice import Notice


def planets(periods: Sequence[float], amplitudes: Sequence[float]) -> str:
    """Each by its period and its semi-amplitude in m/s."""
    pairs = zip(periods, amplitudes, strict=True)
    return ", ".join(f"{period:.5g} d (K = {size:.3g} m/s)" for period, size in pairs)


def removed(periods: Sequence[float], amplitudes: Sequence[float]) -> str:
    """The planets that a search found, and that the limits leave out."""
    count, them = ("a planet", "it") if len(periods) == 1 else (f"{len(periods)} planets", "them")
    return (
        f"The data hold {count}, at {planets(periods, amplitudes)}. The limits are for a further "
        f"planet, with {them} taken out."
    )


def undetected(names: Sequence[str]) -> str:
    """Known planets that the data do not show."""
    subject = "planet" if len(names) == 1 else "planets"
    return f"Taken out, though not detected: the known {subject} {', '.join(names)}."


def meaning(threshold: float, completeness: float, eccentric: bool) -> str:
    """What a limit is."""
    orbit = "An eccentric orbit" if eccentric else "A circular orbit"
    return f"{orbit} at the limit reaches p <= {threshold:g} with probability {completeness:g}."


@dataclass(frozen=True)
class PeakLeft(Notice):
    """The test of the limits finds a peak that the search did not take out."""

    period: float

    def __str__(self) -> str:
        return (
            f"A significant peak at {self.period:.5g} d was not taken out, since the default "
            "search does not accept it. It counts as noise, and raises the limits. If it is a "
            "planet, give it in planets=."
        )
