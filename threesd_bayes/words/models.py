"""What the fit cannot do with a variable of a model."""

from threesd_bayes.words.lists import quoted
from threesd_bayes.words.notice import Kind

LinearPriorConflict = Kind(
    "LinearPriorConflict",
    "name deviations",
    "The prior of {name!r} conflicts with the data: they put it {deviations:.2g} standard "
    "deviations out. The fit obeys the prior, so the noise takes up the difference and may hide a "
    "planet. Check its units, or widen it.",
)
"""The data put an offset, a trend or a slope far out in a prior that the fit obeys."""

PotentialIgnored = Kind(
    "PotentialIgnored",
    "name potential",
    "{name!r} is fitted without its prior, as the fit cannot use the pm.Potential {potential!r}. "
    "It may absorb a planet that the prior would leave. Write that prior as a distribution, such "
    "as pm.MvNormal or pm.TruncatedNormal.",
)
"""A linear term is fitted freely, as a potential makes its prior other than Gaussian."""

FittedFreely = Kind(
    "FittedFreely",
    "name",
    "With training=, {name!r} is a nuisance and is fitted without its prior, so it may absorb a "
    "planet that the prior would leave. If the training series hold this term too, pass "
    "latent_noise=[{name!r}].",
)
"""With training series, a term with a narrow prior is still fitted by least squares."""

HeldAtCentre = Kind(
    "HeldAtCentre",
    "name count",
    "{name!r} has {count} values, too many to refit, and does not enter the mean linearly. Each "
    "replicate draws it afresh, but the fit holds it at the centre of its prior, which costs "
    "power. Integrate it out, with pm.StudentT or pm.Mixture for example, or accept this with "
    "latent_noise=[{name!r}].",
)
"""A variable that enters non-linearly has too many values to be fitted."""

ScaleNotFitted = Kind(
    "ScaleNotFitted",
    "name parents",
    "The fit cannot learn {parents}, as the variance of {name!r} has no known form, so empirical "
    "mode keeps the prior's median. Use posterior mode, or write the term as its scale times a "
    "variable with a fixed prior.",
    parents=quoted,
)
"""The variance of a linear term is not known as a function of its hyperparameters."""

SeriesNotUsed = Kind(
    "SeriesNotUsed",
    "name series",
    "The fit and the replicates take {name!r} from its prior, and do not use what {series!r} says "
    "of it, which costs power. Put that knowledge in the prior, or make the series a column of "
    "the mean, as nuisance.Indicator does.",
)
"""Another observed series bears on a term that is drawn afresh from its prior."""

ConstraintIgnored = Kind(
    "ConstraintIgnored",
    "name",
    "{name!r} is fitted without its prior, as the fit cannot use the constraint that its "
    "transform= sets. It may absorb a planet that the prior would leave. Write that prior as a "
    "distribution, such as pm.TruncatedNormal.",
)
"""A linear term is fitted freely, as its transform cuts away part of its prior."""
