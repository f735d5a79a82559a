"""Several null models, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass

from threesd_bayes.words.notice import Notice
from threesd_bayes.words.pvalues import Quotable, figure, with_error

_CLEAR = 2.0
"""Standard errors by which a null must trail the best to be ruled out."""
_NEGLIGIBLE = 4.0
"""A smaller difference in elpd has no reliable error (Sivula et al. 2020, arXiv:2008.10296)."""


def under(name: str, period: float, error: float, own: Mapping[str, Quotable]) -> str:
    """One null's peak, and its p-value in each mode when the replicates come from that null."""
    each = "; ".join(f"{mode} {figure(p)}" for mode, p in own.items()) or "not yet tested"
    return f"Under {name!r}, the peak is at {with_error(period, error)} d: {each}."


def mismatch(generator: str, mode: str, p: Quotable) -> str:
    """The worst case of the null before it."""
    return f"  If the star is really like {generator!r}, that test gives {mode} {figure(p)}."


def predictions(scores: Mapping[str, Mapping[str, float]]) -> list[str]:
    """From the leave-one-out scores of the nulls that have them."""
    if len(scores) < 2:
        return []
    best, *others = sorted(scores, key=lambda name: -scores[name]["elpd_loo"])
    lines = [f"{best!r} predicts each point best from the others (leave-one-out)."]
    for name in others:
        behind, error = -scores[name]["elpd_diff"], scores[name]["elpd_diff_error"]
        is_worse = behind > max(_CLEAR * error, _NEGLIGIBLE)
        verdict = "the data disfavour it" if is_worse else "the data cannot tell the two apart"
        lines.append(f"  {name!r} trails by {with_error(behind, error)} in elpd: {verdict}.")
    if doubtful := [repr(name) for name in scores if scores[name]["unreliable_points"]]:
        lines.append(f"  Single points weigh so much in {', '.join(doubtful)} that it is rough.")
    return [
        *lines,
        "Rest a claim on the largest p-value among the nulls that the data allow. A null can also "
        "predict well by imitating a planet, so score the nulls with that planet in them too.",
    ]


@dataclass(frozen=True)
class InPairs(Notice):
    """One notice, and the generators and the detectors that gave it; none, if all did."""

    generators: tuple[str, ...]
    detectors: tuple[str, ...]
    notice: Notice

    def __str__(self) -> str:
        roles = {"Generator": self.generators, "Detector": self.detectors}
        named = [f"{role} {' or '.join(map(repr, x))}: " for role, x in roles.items() if x]
        return f"{''.join(named)}{self.notice}"


@dataclass(frozen=True)
class NotScored(Notice):
    name: str
    cause: str

    def __str__(self) -> str:
        return f"{self.name!r} has no leave-one-out score. {self.cause}"
