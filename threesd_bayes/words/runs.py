"""Notices of a fit, of the periods that were asked for, and of a run as a whole."""

from threesd_bayes.words.lists import quoted
from threesd_bayes.words.notice import Kind

Unconverged = Kind(
    "Unconverged",
    "",
    "The fit of the null model to the data did not converge. Replicates are fitted alike, but the "
    "test may lose power: narrow the priors, or fix a poorly known parameter.",
)

CoarseScan = Kind(
    "CoarseScan",
    "",
    "The prior of a non-linear parameter, such as a period, is too wide to scan finely, so the "
    "fit may miss its best value. Narrow that prior.",
)

WrongScatter = Kind(
    "WrongScatter",
    "ratio",
    "The null model cannot reproduce the scatter of the data, which is {ratio:.2g} times that of "
    "its replicates. Free the jitter, widen its prior, or check the error bars.",
    of_the_fit=True,
)

BeyondTraining = Kind(
    "BeyondTraining",
    "ratio",
    "The null model cannot reproduce the scatter of the data, which is {ratio:.2g} times that of "
    "the training series. The excess counts as signal, so the p-value may be far too small. If it "
    "is activity that an indicator misses, add a nuisance.GaussianProcess.",
    of_the_fit=True,
)

WrongCorrelation = Kind(
    "WrongCorrelation",
    "seen expected spread",
    "The null model cannot reproduce the correlation of the data: beside the highest peak, "
    "neighbouring whitened residuals correlate at {seen:.2f}, against {expected:.2f} +- "
    "{spread:.2f} in its replicates. The p-value may be far too small. Use star_model, or add a "
    "coloured noise such as noise.Exponential(), or more planets.",
    of_the_fit=True,
)

PriorConflict = Kind(
    "PriorConflict",
    "variables",
    "The prior of {variables} conflicts with the data: the estimate lies far in its tail. Check "
    "its units, or widen it.",
    of_the_fit=True,
    variables=quoted,
)


def extreme(parameters: tuple[tuple[str, float], ...]) -> str:
    """Where in the draws some replicates were lost, if a parameter shows that."""
    return "".join(f", at draws with {name} near {value:.2g}" for name, value in parameters)


TooExtreme = Kind(
    "TooExtreme",
    "count replicates parameters",
    "{count:,} of {replicates:,} replicates were too extreme to have a statistic{parameters}. "
    "They count as reaching the data, which can only raise the p-value. If no star is like that, "
    "narrow the prior.",
    parameters=extreme,
)

Imprecise = Kind(
    "Imprecise",
    "mode error asked",
    "Mode {mode!r} has a relative error of {error:.0%}, where {asked:.1%} was asked for. That is "
    "out of reach of the largest run, or was interrupted. Quote the value as it is, or ask for "
    "less.",
)

CheckpointUnwritten = Kind(
    "CheckpointUnwritten",
    "path cause",
    "The checkpoint {path} cannot be written: {cause}. The run goes on without it. What it holds "
    "is whole, and the same call can resume from that.",
    urgent=True,
)

Interrupted = Kind(
    "Interrupted",
    "finished planned what",
    "Interrupted: the result is partial, with {finished} of {planned} {what}. With checkpoint=, "
    "the same call goes on from here.",
    arguments="checkpoint",
)

SlowPosteriors = Kind(
    "SlowPosteriors",
    "count datasets",
    "Importance sampling cannot give the posterior of {count} of the {datasets} data sets, so "
    "each of those gets a run of pm.sample. If that is too slow, lower datasets, or leave "
    "'posterior' out of modes.",
    arguments="datasets modes",
    urgent=True,
)

DoubtfulPosteriors = Kind(
    "DoubtfulPosteriors",
    "count first",
    "MCMC was in doubt on {count} data sets. The first: {first}",
)

Unbracketed = Kind(
    "Unbracketed",
    "",
    "The amplitudes bracket the limit at no period. Widen their range.",
    arguments="amplitudes",
)

PeriodPair = Kind(
    "PeriodPair",
    "first second",
    "period=({first:g}, {second:g}) tests these two periods and nothing between them: it is "
    "neither a range nor a period with its error. To search a range, pass a grid as frequency=. "
    "To confirm that two periods are meant, pass them as a list.",
    arguments="frequency",
    urgent=True,
)

GridFilled = Kind(
    "GridFilled",
    "given searched",
    "The grid has steps wider than a peak, which is 1 / span, so its {given:,} frequencies were "
    "filled in to {searched:,}. To test separate periods and nothing between them, pass them as "
    "period= in place of frequency=.",
    arguments="period",
)

PeriodTooShort = Kind(
    "PeriodTooShort",
    "period",
    "A period of {period} is tested, which is shorter than any gap between the observations. "
    "Check that every value of period= is a period in days.",
    urgent=True,
    period=lambda days: f"{days:g} d ({86_400 * days:.3g} seconds)",
)

Overflowed = Kind(
    "Overflowed",
    "count datasets",
    "{count} of the {datasets} simulated data sets overflowed, and are left out of the rates. The "
    "priors allow velocities that no star has: narrow them.",
)
"""Some draws of the parameters gave velocities that are not finite."""
