"""What is said of the signals that a search finds. Periods are in days."""

from collections.abc import Sequence

from threesd_bayes.words.lists import some
from threesd_bayes.words.notice import Kind
from threesd_bayes.words.planets import percent
from threesd_bayes.words.pvalues import with_error

LONGER_THAN_SPAN = "longer than the span, so any slow drift would do"
COPY_OF_DRIFT = "alias of a slow drift"
RED_NOISE = "the residuals are correlated, and red noise would explain it: try star_model"


def aliases(others: Sequence[tuple[float, ...]], most: int = 3) -> str:
    """From periods, how far their statistics trail the signal's, and their probabilities or NaN."""
    named = [
        f"{period:.5g} d ({percent(share) if share > 0 else f'{-trail:+.1f}'})"
        for period, trail, share in others
    ]
    return f"the data cannot tell it from its alias at {some(named, most)}"


def copy_of(other: float) -> str:
    """An alias of an earlier signal."""
    return f"alias of the signal at {other:.5g} d"


def unresolved_from(other: float) -> str:
    """On the peak of an earlier signal."""
    return f"not resolved from the signal at {other:.5g} d"


def harmonic_of_signal(other: float, order: int, aliased: bool) -> str:
    """A harmonic of an earlier signal, or an alias of that."""
    return f"{'alias of ' if aliased else ''}harmonic {order} of the signal at {other:.5g} d"


def fundamental_of(other: float, order: int) -> str:
    """An earlier signal is its harmonic."""
    return f"the signal at {other:.5g} d is its harmonic {order}"


def harmonic_of_rotation(rotation: float, order: int, shift: float) -> str:
    """``shift`` is the frequency of the window that copies it, or 0."""
    alias = f"alias (by {shift:.4g} per day) of " if shift else ""
    harmonic = f"harmonic {order} of " if order > 1 else ""
    return f"{alias}{harmonic}the rotation at {rotation:.3g} d"


def also_in(indicators: Sequence[str]) -> str:
    """The indicators that show it."""
    return f"also in {', '.join(indicators)}"


def changes_with_season(p_value: float) -> str:
    """From the test of a steady sinusoid."""
    return f"its amplitude or phase changes between seasons (p = {p_value:.1g})"


def differs_by_instrument(p_value: float) -> str:
    """From the test of one sinusoid in all instruments."""
    return f"its amplitude or phase differs between instruments (p = {p_value:.1g})"


def instrument_ahead(p_value: float, first: str, second: str, days: float, error: float) -> str:
    """One instrument has the signal so many days before another."""
    return (
        f"its phase differs between instruments (p = {p_value:.1g}): {first} has it "
        f"{with_error(days, error, 2)} d before {second}, so check that their times have one offset"
    )


def other_period(stated: float, fitted: float) -> str:
    """The data contradict a period that was given without a transit."""
    return f"the velocities put the period at {fitted:.7g} d, not at {stated:.7g} d"


def other_phase(late: float, period: float, circular: bool) -> str:
    """The data contradict an ephemeris, and put the transit ``late`` by so many orbits."""
    days = abs(late) * period
    causes = ["the transit time has another offset than the data", "the ephemeris is stale"]
    if abs(abs(late) - abs(0.5 / period - round(0.5 / period))) < min(abs(late) / 4, 0.05):
        causes[0] = "an MJD was confused with BJD - 2400000"
    causes += ["the orbit is eccentric"] * (circular and abs(late) < 0.25)
    return (
        f"the velocities vary at this period, but would have the transit {days:.2g} d "
        f"({abs(late):.2f} orbit) {'after' if late > 0 else 'before'} its ephemeris: perhaps "
        f"{', or '.join(causes)}"
    )


def fades_after(count: int) -> str:
    """It was clearest in the first points."""
    return f"it fades after the first {count} points"


Doubtful = Kind(
    "Doubtful",
    "period reasons",
    "The signal at {period:.5g} d is accepted, but in doubt: {reasons}. Look at plot_evidence "
    "before you claim it.",
)
"""An accepted signal has flags."""

OffEphemeris = Kind(
    "OffEphemeris",
    "name reasons",
    "The ephemeris of {name} does not fit the data: {reasons}. It is fitted without its "
    "ephemeris, and gets no upper limit.",
)
"""The data contradict what was given of a known planet's period or phase."""

NoProbablePeriod = Kind(
    "NoProbablePeriod",
    "candidates",
    "The step is significant, but no period is more probably there than not, so none is accepted. "
    "The likeliest are {candidates}. Look at plot_inclusion; `resume` goes on with one as alias=.",
    candidates=lambda pairs: ", ".join(f"{period:.5g} d ({share:.0%})" for period, share in pairs),
)
"""With the period and the probability of each candidate."""

InStep = Kind("InStep", "step notice", "Step {step}: {notice}")
"""The text of another notice, with the step that gave it."""

EnoughSignals = Kind(
    "EnoughSignals",
    "count",
    "Stopped at max_signals={count}: there may be more signals.",
    arguments="max_signals",
)
"""The search reached ``max_signals``."""

StoppedSearch = Kind(
    "StoppedSearch",
    "step cause",
    "Stopped in step {step}: there may be more signals. {cause}",
    cause=lambda cause: cause or "Interrupted.",
)
"""A step could not be finished."""

Undecided = Kind(
    "Undecided",
    "period bound",
    "The peak at {period:.5g} d is not accepted, but its p-value is only known to be below "
    "{bound:.2g}, and may pass the threshold. Raise tail_budget.",
    arguments="tail_budget",
)

UnlabelledJump = Kind(
    "UnlabelledJump",
    "instrument earliest latest size size_error",
    "The zero point of instrument {instrument!r} jumps by {size:+.1f} +- {size_error:.1f} m/s "
    "between times {earliest:.0f} and {latest:.0f}, and the search allows for that. If the "
    "instrument was changed then, give the later points a label of their own.",
)
"""A jump is more probable than no jump, and than an orbit in its place."""

BadNights = Kind(
    "BadNights",
    "instrument time until size size_error",
    "The points of instrument {instrument!r} between times {time:.1f} and {until:.1f} lie "
    "{size:+.1f} +- {size_error:.1f} m/s off the others, and the search gives them their own zero "
    "point. Look at those nights: they may be bad, or one periastron of an eccentric orbit.",
)
"""A jump of a zero point that does not last."""


def drift_sentence(
    slope: float, slope_error: float, curvature: float, curvature_error: float
) -> str:
    """From m/s per day, and per day squared."""
    year = 365.25
    bends = f", with a curvature of {with_error(curvature * year**2, curvature_error * year**2, 2)}"
    return (
        f"The velocities drift by {with_error(slope * year, slope_error * year, 2)} m/s per year"
        f"{f'{bends} m/s per year squared' * (abs(curvature) > 2 * curvature_error)}: perhaps a "
        "companion whose orbit the data do not cover."
    )
