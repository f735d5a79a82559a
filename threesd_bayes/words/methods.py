"""The sentences of a paper's methods section, from what a result records."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from threesd_bayes.words.lists import listed
from threesd_bayes.words.pvalues import DRAWS

_TESTS = {
    "max": "the highest peak of the {periodogram} periodogram",
    "bayes-factor": (
        "the Bayes factor of one Keplerian planet against none, with the noise refitted under each "
        "hypothesis and outliers set aside"
    ),
    "any-planets": (
        "the odds of any more planets against none, taken as the larger of the Bayes factor of one "
        "Keplerian planet and the summed odds of sets of circular ones, with the noise refitted "
        "under each hypothesis and outliers set aside"
    ),
    "likelihood-ratio": "the log likelihood ratio of a sinusoid, with the noise refitted beside it",
    "likelihood-ratio-by-octave": (
        "the log likelihood ratio of a sinusoid, with the noise refitted beside it, plus the "
        "logarithm of its period"
    ),
}
_TAILS = {
    "importance": "importance sampling",
    "splitting": "multilevel splitting",
    "gev": "a fitted generalized extreme-value distribution",
}
_SULIS = (
    'Sulis, Mary, Bigot & Deleuil 2022, "Semi-supervised standardized detection of extrasolar '
    'planets"'
)
_PYMC = "Abril-Pla et al. 2023, PeerJ Computer Science, doi:10.7717/peerj-cs.1516"
_CELERITE = "Foreman-Mackey et al. 2017, AJ 154, 220"
_KIPPING = "Kipping 2013, MNRAS 434, L51"


def velocities(counts: Mapping[str, int], span: float, assumed_unit: bool) -> str:
    """From each named instrument's number of points, or one unnamed instrument's."""
    each = [f"{name} ({count})" if len(counts) > 1 else name for name, count in counts.items()]
    source = f" from {listed(each)}" if any(counts) else ""
    unit = ", taken to be in m/s" if assumed_unit else ""
    return (
        f"We analysed {sum(counts.values()):,} radial velocities{source} over {span:,.0f} d{unit}."
    )


def procedure(versions: Mapping[str, str]) -> str:
    """The method and the software."""
    return (
        f"We used the 3SD procedure ({_SULIS}), as implemented in threesd-bayes "
        f"{versions['threesd-bayes']} with PyMC {versions['pymc']} ({_PYMC}), NumPy "
        f"{versions['numpy']} and SciPy {versions['scipy']}."
    )


def null(priors: Mapping[str, str], celerite: bool) -> str:
    """The null model, by its free parameters."""
    if not priors:
        return "The null model had no free parameter."
    each = "; ".join(f"{name.replace('_', ' ')}, {text}" for name, text in priors.items())
    text = f"The priors of the null model, in days and m/s, were: {each}."
    return text + f" Its correlated noise was a sum of celerite terms ({_CELERITE})." * celerite


def shared(indicators: Sequence[str]) -> str:
    """A process that the velocities share with these indicators."""
    return (
        f"A quasi-periodic process G was fitted to {listed(list(indicators))}, each as a G + b "
        "dG/dt (Rajpaul et al. 2015) plus a red and a white noise of its own. The velocities had "
        "the same two terms, at the conditional mean of G given the indicators."
    )


def fixed(values: Mapping[str, str]) -> str:
    """The parameters of the null model that were not fitted, such as a planet's ephemeris."""
    each = "; ".join(f"{name.replace('_', ' ')}, {text}" for name, text in values.items())
    return f"Its fixed parameters, in days and m/s, were: {each}." if values else ""


def statistic(settings: Mapping[str, Any], periods: Sequence[float], kipping: bool) -> str:
    """The test, over these periods in ascending order. ``kipping``: whether e has its default."""
    other = f"{settings['test']}, on the {{periodogram}} periodogram"
    test = _TESTS.get(settings["test"], other).replace("{periodogram}", settings["periodogram"])
    where = f"over {len(periods):,} periods from {periods[0]:.4g} to {periods[-1]:.4g} d"
    if len(periods) <= 6 or periods[-1] < 1.01 * periods[0]:
        ends = [f"{period:.12g}" for period in periods]
        where = f"at {listed(ends)} d" if len(ends) <= 6 else f"from {ends[0]} to {ends[-1]} d"
    text = f"The test statistic was {test}, {where}."
    if (peak := settings.get("peak")) is not None:
        text += (
            f" The data were scored at the peak at {peak:.9g} d, with no credit for any higher "
            "one, and each simulated data set over all those periods."
        )
    if count := settings["training_series"]:
        text += f" The noise was learned from {count:,} training series."
    if planet := dict(settings.get("planet_priors", {})):
        planet["eccentricity"] += f" (the Beta is from {_KIPPING})" * kipping
        each = listed(f"{name.replace('_', ' ')} [{prior}]" for name, prior in planet.items())
        text += f" The priors of the planet were: {each}."
    return text


def known_planet(name: str, test: str, off_ephemeris: bool) -> str:
    """With the sentences of its `statistic`."""
    text = f"We tested the known planet {name} with all other planets in the null model. {test}"
    return text + " The data contradict that ephemeris, so we fitted it without." * off_ephemeris


BLIND = "Beside the known planets, which we fitted whether detected or not, we searched for others."


def replicates(counts: Mapping[str, Sequence[int]], settings: Mapping[str, Any]) -> str:
    """From the numbers of data sets in each mode, one for each step."""
    each = [
        f"with {DRAWS[mode]} ({listed(f'{n:,}' for n in own)} data sets)"
        for mode, own in counts.items()
    ]
    source = "a different generating model" if settings["generator"] else "the null model"
    fit = "the fit of the noise included" if settings["refit_noise"] else "but with the noise held"
    steps = ", step by step" if any(len(own) > 1 for own in counts.values()) else ""
    return (
        f"We found p-values by simulating from {source}{steps}, {listed(each)}. Each data set was "
        f"analysed as the observed one was, {fit}."
    )


def tails(methods: Iterable[str], bounds: bool) -> str:
    """How small p-values were found, if not by counting."""
    named = [_TAILS.get(method, method) for method in dict.fromkeys(methods) if method != "count"]
    text = f"Small p-values were estimated by {listed(named)}. " if named else ""
    return (
        text
        + "Errors of p-values are Monte Carlo errors"
        + (", and upper bounds have 95% confidence." if bounds else ".")
    )


def search(thresholds: Sequence[float], modes: int, given: Sequence[float]) -> str:
    """The rule of a search, with the periods that were not tested."""
    levels = " or ".join(f"{each:g}" for each in dict.fromkeys(thresholds))
    rule = (
        "the larger p-value"
        if modes == 2
        else "the largest p-value"
        if modes > 2
        else "its p-value"
    )
    text = (
        f"A signal was accepted if {rule} was at most {levels}, and was then added to the null "
        "model before the next was tested. Each simulation stopped once that outcome was sure. "
        "Orbital elements and their standard errors come from one fit of all accepted signals and "
        "the noise."
    )
    if given:
        periods = listed(f"{period:.12g}" for period in given)
        many = "signals at {} d were" if len(given) > 1 else "signal at {} d was"
        text += f" The {many.format(periods)} put in the model without a test."
    return text


def outliers(count: int) -> str:
    """Those of the final fit."""
    return f"We set aside {count} {'outliers' if count > 1 else 'outlier'}."


def seed(value: int) -> str:
    """With which the run can be repeated."""
    return f"The random seed was {value}."


PARTIAL = "The run stopped before its end."
