"""`detect`: Algorithm 1 of Sulis et al. (2022), on the observed data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.periodogram.grid import WIDEST_STEP
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.data import RVData
from threesd_bayes.planets import outliers
from threesd_bayes.planets.aliases import Alias
from threesd_bayes.planets.orbit_fit import Residuals
from threesd_bayes.planets.sets_posterior import SetProbabilities
from threesd_bayes.planets.system_fit import SystemFit
from threesd_bayes.planets.user_priors import BayesFactor
from threesd_bayes.statistics.default_test import detector_for
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.grid import filled, frequency_grid, named_peak, period_notices
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.statistics.sinusoid import aliases, sinusoid_at
from threesd_bayes.words import runs, stars
from threesd_bayes.words.notice import Notice, warn
from threesd_bayes.words.pvalues import with_error
from threesd_bayes.words.runs import GridFilled

_ROUNDING = 1e-12
"""A standardized power below this is the rounding error of a sinusoid that was projected out."""
_DOMINANT = 8.0
"""The gain in log probability from setting points aside at which they are warned of. One point
needs about 5.5 sigma for it."""


@dataclass(frozen=True, eq=False, repr=False)
class Detection:
    """The outcome of Algorithm 1.

    Attributes
    ----------
    statistic : float
        The test statistic t.
    period : float
        The period of the highest peak, or of the one that was named, in days,
        refined between the nodes of the grid.
    period_error : float
        Its standard error, if the peak is a signal; NaN if no period near it was searched.
    peak_frequency : float
        The frequency at which the test found it, in cycles per day.
    frequency : ndarray, shape (F,)
        The grid, in cycles per day.
    power, expected_power, standardized_power : ndarray, shape (F,)
        The periodogram, its divisor, and their ratio.
    searched : ndarray of bool, shape (F,)
        False where a frequency was excluded from the test.
    residuals : ndarray, shape (N,)
        The velocities less the fitted nuisance, in m/s.
    parameters, standard_errors : dict of str to ndarray
        The fitted parameters of the null model, by name.
    log_bayes_factor : float
        The natural logarithm of the Bayes factor of one planet against none, if that is the test or
        a part of it. Otherwise NaN, as the next three are.
    period_probability : float
        The share of the evidence for a planet that lies at `period`, which is then the most
        probable period, and may be an alias of `peak_frequency` that lies off the grid.
    amplitude, eccentricity : float
        Of the best orbit at that period; the semi-amplitude is in m/s.
    outliers : ndarray of int
        The indices of failed exposures, and of the points that the Bayes factor set aside or that
        dominate another test.
    higher_periods : ndarray
        With ``peak=``, the periods in days of the peaks that outrank it, the highest first.
    """

    statistic: float
    period: float
    peak_frequency: float
    frequency: Array
    power: Array
    expected_power: Array
    standardized_power: Array
    searched: Array
    residuals: Array
    parameters: dict[str, Array]
    standard_errors: dict[str, Array]
    period_error: float = np.nan
    log_bayes_factor: float = np.nan
    period_probability: float = np.nan
    amplitude: float = np.nan
    eccentricity: float = np.nan
    outliers: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    higher_periods: Array = field(default_factory=lambda: np.empty(0))

    def __repr__(self) -> str:
        parts = [f"period = {with_error(self.period, self.period_error)} d"]
        if np.isnan(self.log_bayes_factor):
            parts.append(f"statistic = {self.statistic:.4g}")
        else:
            parts.append(f"ln B = {self.log_bayes_factor:.1f}, K = {self.amplitude:.3g} m/s")
            parts.append(f"e = {self.eccentricity:.2f}")
        parts += [f"a higher peak at {period:.6g} d" for period in self.higher_periods[:1]]
        return f"Detection({', '.join(parts)})"


@dataclass(frozen=True, eq=False)
class Observation:
    """A `Detection`, with the data and the fit behind it."""

    detection: Detection
    batch: Replicates
    optimum: Optimum
    notices: list[Notice]
    peak: SystemFit
    """The best orbit at the peak, as a system of one. Only the Bayes factor's is eccentric."""
    aliases: Sequence[Alias]
    sets: SetProbabilities | None
    """If the test weighs sets of planets."""


def observe(detector: Detector, seeds: Seeds, with_aliases: bool = True) -> Observation:
    """Put the data through Algorithm 1 as any replicate goes, and keep what it finds on the way."""
    data = detector.completed(detector.observed, seeds.rng("divisor"))
    optimum = detector.optimum
    (power,), (expected,) = detector.periodogram(data, optimum.fit)
    searched = detector.periodogram.searched
    if np.abs(power[searched]).max() <= _ROUNDING * np.abs(expected).min():
        raise ValueError(
            "The nuisance absorbs every frequency that is searched, so there is nothing to test. "
            "Search other frequencies, or remove the term that has this period."
        )
    named = named_peak(
        detector.options.peak, detector.periodogram.searched_frequency, detector.span
    )
    tested = detector.statistic.of_the_data(data, optimum, power, expected, named)
    ((statistic,), (peak,)), expected = tested.peaks.checked(), tested.expected_power

    if (planet := tested.planet) is None:
        best, wild = sinusoid_at(detector, float(peak)), _dominant(optimum)
        more: dict[str, Any] = {}
    else:
        best, wild = planet.fit, planet.outliers
        more = {name: best.elements[0][name] for name in ("amplitude", "eccentricity")}
        more |= {"log_bayes_factor": float(planet.log_bayes_factor)}
        more |= {"period_probability": planet.probability}
    period, more["period_error"] = (best.elements[0][x] for x in ("period", "period_error"))
    spectrum = detector.periodogram.frequency, power, expected, power / expected, searched
    fit = optimum.fit.residuals[0, 0], *detector.fitted.by_name(detector.parameterization)
    more["higher_periods"] = 1 / np.array(tested.higher)
    aside = np.union1d(wild, np.flatnonzero(detector.data.failed))
    detection = Detection(
        float(statistic), period, float(peak), *spectrum, *fit, **more, outliers=aside
    )

    notices = [*detector.null.notices, *period_notices(detector.data.time, detector.options.period)]
    notices += _grid_notices(detector)
    if not optimum.converged.all():
        notices.append(runs.Unconverged())
    if not detector.optimizer.resolved:
        notices.append(runs.CoarseScan())
    if len(wild):
        kind = stars.OutliersDominate if planet is None else stars.OutliersSetAside
        notices.append(kind(tuple(wild.tolist()), tuple(detector.data.time[wild].tolist())))
    others: Sequence[Alias] = best.system.planets[0].aliases
    if planet is None and with_aliases:
        others = aliases(detector, float(peak), best.signals[0], power / expected)
    sets = None if planet is None else planet.sets
    return Observation(detection, data, optimum, notices, best, others, sets)


def _grid_notices(detector: Detector) -> list[Notice]:
    """Whether the user's grid was so coarse that it could have missed a peak altogether."""
    if (frequency := detector.options.frequency) is None:
        return []
    given = frequency_grid(detector.data.time, frequency, None)
    if len(filled(given, detector.span, WIDEST_STEP)) == len(given):
        return []
    return [GridFilled(len(given), len(detector.periodogram.frequency))]


def _on_the_given_grid(found: Detection, given: Array) -> Detection:
    """With the periodogram at just these frequencies (F,), of a grid that may have been filled."""
    if np.array_equal(given, found.frequency):
        return found
    nodes = np.searchsorted(found.frequency, given)
    spectra = ("frequency", "power", "expected_power", "standardized_power", "searched")
    return replace(found, **{name: getattr(found, name)[nodes] for name in spectra})


def _dominant(optimum: Optimum) -> Array:
    """The indices of points so far out that they set the fitted noise, or the statistic."""
    room = outliers.plain(optimum).outliers.shape[1]
    (found,) = outliers.most_probable(Residuals.of(optimum.fit), room, _DOMINANT)
    return outliers.indices(found)


def detect(
    data: RVData,
    model: pm.Model,
    *,
    frequency: ArrayLike | None = None,
    periodogram: str | Callable[[Array, Array, Array], Array] = DetectorOptions.periodogram,
    test: str | Callable | BayesFactor = DetectorOptions.test,
    training: Any = None,
    standardize: str | int | None = DetectorOptions.standardize,
    period: ArrayLike | None = None,
    peak: float | None = None,
    exclude: Sequence[tuple[float, float]] | None = None,
    latent_noise: Sequence[str] | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> Detection:
    """Fit the null model, standardize the periodogram and apply the test (Algorithm 1).

    Parameters
    ----------
    data : RVData
        The N velocities.
    model : pymc.Model
        The null hypothesis, from `null_model` or written by hand with ``observed=data.rv``.
    frequency : array_like or Quantity, shape (F,), optional
        The grid in cycles per day. By default from one cycle over the span to at least 2 per
        day, in steps of 0.2 over the span; on regular times, to the Nyquist frequency. Where
        your steps are wider than a peak, the test looks between them too.
    periodogram : {"whitened", "lomb-scargle", "gls", "classical"} or callable
        "whitened" is half the drop in chi-square from a sinusoid fitted jointly with the linear
        nuisance, under the fitted noise. The others act on the residuals. Your own is a
        ``function(time (N,), series (R, N), frequency (F,))`` that returns power (R, F).
    test : str, BayesFactor or callable
        "max" is the highest standardized power. "bayes-factor", or a `BayesFactor` with your own
        priors, tests one Keplerian planet against none, and "likelihood-ratio" a sinusoid. Both
        refit the noise beside each candidate. "auto" is "max", or the Bayes factor if the null's
        noise could absorb a planet, as that of `star_model` can.
        "any-planets", the default of `search`, weighs whole sets of planets too.
        "higher-criticism" and "berk-jones" respond to many weak peaks.
        "likelihood-ratio-by-octave" adds the log of the period, which favours long ones.
        "largest:10" is the 10th largest value (the paper's T_C). Your own takes the standardized
        power (F,) and returns a number that is large when there is a signal.
    training : array_like of shape (L, N), or (times (M,), series (L, M)), optional
        A null training sample in m/s. Series with their own times, in days, are sampled at the
        nearest time to each epoch, after a shift to the first epoch if they do not cover the
        data. The noise is learned from them, and their mean periodogram is the divisor.
    standardize : "model", int or None
        Divide by the exact mean periodogram of the fitted noise, by the mean over that many
        synthetic series (the paper's L), or by nothing. Whitened power has an exact mean of 1.
    period : float or array_like, optional
        In days, in place of `frequency`: a period known beforehand pays no penalty for a search.
        For a period that was read off these data, use `peak`.
    peak : float or Quantity, optional
        In days: test the peak at this period, whether or not it is the highest. Give it to within
        the peak's width. Higher peaks then add nothing to the statistic.
    exclude : list of (low, high), optional
        Ranges of frequency, in cycles per day, that the test leaves out.
    latent_noise : list of str, optional
        Free variables that stand for noise, and so are drawn afresh for each replicate. Terms
        that enter the mean linearly need no naming: their priors decide.
    random_seed : int or Generator, optional
        For the synthetic series of ``standardize=L``; nothing else is random.

    Returns
    -------
    Detection
        With ``statistic``, ``period``, ``frequency`` and ``standardized_power``.
    """
    options = DetectorOptions(
        frequency=frequency,
        periodogram=periodogram,
        test=test,
        training=training,
        standardize=standardize,
        period=period,
        peak=peak,
        exclude=exclude,
        latent_noise=latent_noise,
    )
    detector = detector_for(data, model, options)
    observation = observe(detector, Seeds.of(random_seed), with_aliases=False)
    warn(observation.notices)
    if frequency is None:
        return observation.detection
    return _on_the_given_grid(observation.detection, frequency_grid(data.time, frequency, None))
