"""What the fit cannot do with a variable of a model."""

from dataclasses import dataclass

from threesd_bayes.words.notice import Notice


@dataclass(frozen=True)
class LinearPriorConflict(Notice):
    """The data put an offset, a trend or a slope far out in a prior that the fit obeys."""

    name: str
    deviations: float

    def __str__(self) -> str:
        return (
            f"The prior of {self.name!r} conflicts with the data: they put it "
            f"{self.deviations:.2g} standard deviations out. The fit obeys the prior, so the noise "
            "takes up the difference and may hide a planet. Check its units, or widen it."
        )


@dataclass(frozen=True)
class PotentialIgnored(Notice):
    """A linear term is fitted freely, as a potential makes its prior other than Gaussian."""

    name: str
    potential: str

    def __str__(self) -> str:
        return (
            f"{self.name!r} is fitted without its prior, as the fit cannot use the pm.Potential "
            f"{self.potential!r}. It may absorb a planet that the prior would leave. Write that "
            "prior as a distribution, such as pm.MvNormal or pm.TruncatedNormal."
        )


@dataclass(frozen=True)
class FittedFreely(Notice):
    """With training series, a term with a narrow prior is still fitted by least squares."""

    name: str

    def __str__(self) -> str:
        return (
            f"With training=, {self.name!r} is a nuisance and is fitted without its prior, so it "
            "may absorb a planet that the prior would leave. If the training series hold this "
            f"term too, pass latent_noise=[{self.name!r}]."
        )


@dataclass(frozen=True)
class HeldAtCentre(Notice):
    """A variable that enters non-linearly has too many values to be fitted."""

    name: str
    count: int

    def __str__(self) -> str:
        return (
            f"{self.name!r} has {self.count} values, too many to refit, and does not enter the "
            "mean linearly. Each replicate draws it afresh, but the fit holds it at the centre of "
            "its prior, which costs power. Integrate it out, with pm.StudentT or pm.Mixture for "
            f"example, or accept this with latent_noise=[{self.name!r}]."
        )


@dataclass(frozen=True)
class ScaleNotFitted(Notice):
    """The variance of a linear term is not known as a function of its hyperparameters."""

    name: str
    parents: tuple[str, ...]

    def __str__(self) -> str:
        return (
            f"The fit cannot learn {', '.join(map(repr, self.parents))}, as the variance of "
            f"{self.name!r} has no known form, so empirical mode keeps the prior's median. Use "
            "posterior mode, or write the term as its scale times a variable with a fixed prior."
        )


@dataclass(frozen=True)
class SeriesNotUsed(Notice):
    """Another observed series bears on a term that is drawn afresh from its prior."""

    name: str
    series: str

    def __str__(self) -> str:
        return (
            f"The fit and the replicates take {self.name!r} from its prior, and do not use what "
            f"{self.series!r} says of it, which costs power. Put that knowledge in the prior, or "
            "make the series a column of the mean, as nuisance.Indicator does."
        )


@dataclass(frozen=True)
class ConstraintIgnored(Notice):
    """A linear term is fitted freely, as its transform cuts away part of its prior."""

    name: str

    def __str__(self) -> str:
        return (
            f"{self.name!r} is fitted without its prior, as the fit cannot use the constraint that "
            "its transform= sets. It may absorb a planet that the prior would leave. Write that "
            "prior as a distribution, such as pm.TruncatedNormal."
        )
