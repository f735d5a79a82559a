"""Short remarks that stand beside one mode's p-value."""

from dataclasses import dataclass

from threesd_bayes.words.notice import Notice


@dataclass(frozen=True)
class Stored(Notice):
    """Words that were read from a stored result."""

    text: str

    def __str__(self) -> str:
        return self.text


class CutShort(Notice):
    def __str__(self) -> str:
        return "interrupted"


class Pivotal(Notice):
    def __str__(self) -> str:
        return "the modes agree because the statistic is pivotal"


class OnlyBounds(Notice):
    def __str__(self) -> str:
        return "a bound cannot tell the modes apart"


@dataclass(frozen=True)
class Differs(Notice):
    modes: tuple[str, ...]

    def __str__(self) -> str:
        return f"differs from {' and '.join(self.modes)} by more than Monte Carlo error"


@dataclass(frozen=True)
class Agrees(Notice):
    modes: tuple[str, ...]

    def __str__(self) -> str:
        return f"agrees with {' and '.join(self.modes)} within Monte Carlo error"


class FreshDraws(Notice):
    def __str__(self) -> str:
        return "counted again with a fresh draw of the parameters for each replicate"


class BinomialInterval(Notice):
    def __str__(self) -> str:
        return "the interval is mostly binomial noise"


@dataclass(frozen=True)
class FavouredPeriod(Notice):
    factor: float

    def __str__(self) -> str:
        return f"the null favours this period, {self.factor:.0f} times over an average one"
