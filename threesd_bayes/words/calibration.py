"""What a user should know of a calibration."""

from dataclasses import dataclass

from threesd_bayes.words.notice import Notice


@dataclass(frozen=True)
class Overflowed(Notice):
    """Some draws of the parameters gave velocities that are not finite."""

    count: int
    datasets: int

    def __str__(self) -> str:
        return (
            f"{self.count} of the {self.datasets} simulated data sets overflowed, and are left out "
            "of the rates. The priors allow velocities that no star has: narrow them."
        )
