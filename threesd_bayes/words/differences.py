"""Why the prior's p-value differs from that of a mode that is fitted to the data."""

from collections.abc import Sequence

_NEARLY_ALL = 0.85
"""A share is good to about 0.2, so above this it cannot be told from the whole."""


def part(share: float) -> str:
    """How much of the difference a parameter accounts for."""
    amount = "nearly all" if share > _NEARLY_ALL else f"about {round(share, 1):.0%}"
    return f"accounts for {amount} of the difference"


def _interval(low: float, high: float) -> str:
    """With the fewest digits that tell the ends apart, and two at least."""
    if low == high:
        return f"{low:.3g}"
    digits = next(n for n in range(2, 18) if abs(float(f"{high:.{n}g}") - high) <= (high - low) / 9)
    return " to ".join(f"{float(f'{end:.{digits}g}'):.15g}" for end in (low, high))


def driver(
    mode: str, larger: bool, name: str, share: float, prior: Sequence[float], other: Sequence[float]
) -> str:
    """From the parameter's 90% interval in each mode, and whether the prior's p is the larger."""
    return (
        f"The prior p-value is {'larger' if larger else 'smaller'} than the {mode} one, and "
        f"{name} {part(share)}: 90% of its prior draws lie at {_interval(*prior)}, and of its "
        f"{mode} draws at {_interval(*other)}."
    )


def no_driver(mode: str) -> str:
    """The modes differ, but no parameter stands out from chance."""
    return (
        f"These draws do not trace the difference between the prior and {mode} p-values to one "
        "parameter. Several may share it, or more draws may show one."
    )
