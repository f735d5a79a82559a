"""What is said of a small p-value: of splitting, and of a fitted extreme value distribution."""

from threesd_bayes.words.notice import Kind

_STOPS = {
    "floor": "stopped at tail_floor",
    "budget": "stopped at tail_budget",
    "stuck": "the chains stopped moving",
    "ceiling": "the statistic stopped rising",
    "failed": "too many series had no statistic",
}
_STALLS = {
    "stuck": (
        "its chains stopped moving. The statistic may jump between similar series, or a sampler "
        "of the model may have no small moves (give a pm.CustomDist dist= in place of random=). "
        "A larger tail_budget may get further."
    ),
    "ceiling": (
        "the simulated statistics met a tie or a ceiling below the data's. Check that the null "
        "model can give such data at all, and that a test of your own is continuous."
    ),
    "failed": (
        "too many series in the tail gave no finite statistic. Narrow the priors, so that the "
        "covariance stays positive definite, and check any periodogram or test of your own."
    ),
}


Stopped = Kind("Stopped", "ending", "{ending}", ending=lambda ending: _STOPS[ending])
"""Why there is only a bound."""

Stalled = Kind(
    "Stalled",
    "ending",
    "Splitting stopped short of the data's statistic, as {ending}",
    arguments="tail_budget",
    ending=lambda ending: _STALLS[ending],
)

MissedRoute = Kind(
    "MissedRoute",
    "log10 exceedances replicates",
    "Splitting gave log10 p = {log10:.1f}, but {exceedances:,} of {replicates:,} plain replicates "
    "reached the statistic, by a route that it missed. The count is reported. Raise draws and "
    "replicates to make it more precise.",
    arguments="draws replicates",
)

FewDraws = Kind(
    "FewDraws",
    "carriers draws",
    "About {carriers} of {draws:,} parameter draws carry the tail, so rarer draws may make the "
    "p-value larger than its error allows. Sample the posterior for longer, or use the 'prior' "
    "mode, whose parameters move freely.",
)

RestsOnFewDraws = Kind("RestsOnFewDraws", "", "few parameter draws carry the tail")

PoorFit = Kind(
    "PoorFit",
    "ratio",
    "The GEV fits the tail poorly: it predicts {ratio:.2g} times the counted number of the "
    "highest statistics. Raise replicates, or use tail='auto'.",
    arguments="replicates tail",
)

OutOfReach = Kind("OutOfReach", "", "the fitted GEV does not reach the statistic")

Extrapolated = Kind("Extrapolated", "", "extrapolated")
