"""What is said of the planets that a model has before a search."""

from dataclasses import dataclass

from threesd_bayes.words.notice import Notice


@dataclass(frozen=True)
class OrbitInTheNull(Notice):
    """A `Keplerian` that cannot be taken for a known planet."""

    name: str

    def __str__(self) -> str:
        return (
            f"The orbit {self.name!r} stays part of the null model, and gets no row, p-value or "
            "mass. A known planet has no phase= and no pair of amplitudes, its K is positive, and "
            "nothing else uses its variables. To get those, give it to search in planets= instead."
        )
