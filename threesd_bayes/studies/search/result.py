"""`Search`: the outcome of a search, from which it can also go on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from astropy import units as u

from threesd_bayes.arguments import positive
from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.montecarlo.workers import one_blas_thread
from threesd_bayes.planets.aliases import reach_of_peak
from threesd_bayes.planets.model import prefixes, with_planets, without_orbits
from threesd_bayes.planets.sets_posterior import SetProbabilities
from threesd_bayes.planets.system import System
from threesd_bayes.results import signal_fit
from threesd_bayes.results.search import SearchResult, tested
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.studies.search import rivals, stored, stored_model
from threesd_bayes.studies.search.evidence import Diagnostics
from threesd_bayes.studies.search.procedure import (
    Progress,
    SearchPlan,
    model_notices,
    notices_of,
    probabilities,
)
from threesd_bayes.studies.search.step import Step
from threesd_bayes.studies.search.stored import Keywords
from threesd_bayes.studies.search.table import signal_table
from threesd_bayes.words import signals as words
from threesd_bayes.words.notice import Notice, warn
from threesd_bayes.words.orbits import NO_TRAINING
from threesd_bayes.words.planets import NO_SETS

_SAME_FIT = 0.01
"""Of their scatter: how closely a restored fit must give the residuals that it gave before."""


@dataclass(frozen=True, eq=False, repr=False)
class Search(SearchResult):
    """The outcome of `search`.

    Attributes
    ----------
    signals : pandas.DataFrame
        A row for each known planet, and then one per step, ending with the first peak that was
        not accepted.

        ``name``, ``known``
            A known planet's own name, or else ``signal1``, ``signal2`` and so on.
        ``period``, ``amplitude``, ``period_error``, ``amplitude_error``
            In days and m/s, with standard errors, from one fit of all the planets and the noise.
            Unless the signals are sinusoids, also ``eccentricity`` and its error. The error of an
            element that was fixed is NaN.
        ``log_bayes_factor``, ``period_probability``
            The natural logarithm of the Bayes factor of one more planet alone at that step; and the
            probability of this period if there is any more. NaN with another kind of test.
        ``inclusion_probability``
            The probability of a planet on this period's peak, whatever others there are. Where a
            gap splits the peak into fringes, it is that of all of them, and ``flags`` has each.
        ``p_value``, and ``p_prior``, ``p_empirical`` and so on
            The highest p-value over the modes, and that of each. ``mcse`` is its Monte Carlo
            error. ``upper_bound`` is True if it is only a bound, which then prints as in
            ``< 0.01``; ``upper_bound_prior`` and so on say that of each mode.
        ``quote``, ``close_call``
            The p-value as text to cite; and whether it is within two Monte Carlo errors of the
            threshold.
        ``accepted``, ``given``
            Whether the signal passed the threshold and is more probably there than not, which flags
            do not change; and whether it was put in untested, as by `resume`, and so has no
            p-value. A known planet stays in the model even if it is not accepted.
        ``rotation_distance``, ``indicator_p``, ``seasons_p``, ``instruments_p``, ``growth``
            Evidence: the distance from the nearest rotation harmonic or its alias, in widths of
            that; the p-values of this period in the indicators, and of a steady amplitude and
            phase; and the gain from all points over the highest on the way there.
        ``flags``
            The reasons for doubt, in words. Each also has a column: ``alias``, ``unsteady``,
            ``rotation_harmonic``, ``in_indicator``, ``orbit_harmonic``, ``red_noise``,
            ``instruments_differ``, and for a known planet ``off_ephemeris``.
        ``absorbed``
            The noise that is fitted without the signal hides it from ``test="max"``.
    planet_count : pandas.Series
        The probability of each number of planets, from 0. Known planets count as certain. One that
        is too small to be told from noise does not count.
    drift : pandas.Series
        The pull of a companion whose orbit the data do not cover, fitted beside the planets as
        ``slope * (t - epoch) + curvature * (t - epoch)**2``, in m/s and days. It has
        ``slope_error`` and ``curvature_error``, and is ``significant`` if an F test of both under
        the fitted noise passes the threshold.
    jumps : pandas.DataFrame
        A row for each change of an ``instrument``'s zero point that no label marks: its ``time``,
        which lies between ``earliest`` and ``latest`` with 95% probability; its ``size`` and
        ``size_error`` in m/s; and its ``probability``. Unless it is ``lasting``, it is a run of
        bad nights that ends at the time ``until``. Each is a term of every step's null model.
    steps : list of InferenceData
        The result of `significance` for each row; None for one that was given.
    model : pymc.Model
        The null model with the known and the accepted planets. It is built on first use.
    system : System
        Those planets as plain values, each with its own priors, and the outliers.
    partial, interrupted : bool
        Whether the search was cut short, by an error in a later step or by Ctrl-C; and whether it
        was by Ctrl-C.
    evidence : list
        What `plot_evidence` draws for each row.
    data : RVData
        The velocities that were searched.
    names : list of str
        For each row, the prefix of its variables in a model, such as ``signal1``.
    attrs : dict
        The settings, versions and warnings, as they are stored.
    """

    evidence: list[Diagnostics]
    names: list[str]
    system: System = field(kw_only=True)
    _keywords: Keywords = field(kw_only=True)
    _steps: tuple[Step, ...] = field(kw_only=True)
    _written: pm.Model | None = field(kw_only=True)
    """The user's model, as it was passed; None if a file held no more than its text."""
    _loaded: bool = field(kw_only=True, default=False)

    @cached_property
    def _base(self) -> pm.Model:
        return self._written or stored_model.rebuilt(self.data, self.attrs)

    @cached_property
    def _with_jumps(self) -> pm.Model:
        return rivals.with_stored_jumps(self, self._base)

    @cached_property
    def null(self) -> pm.Model:
        """The null model, with none of the system's planets in it."""
        known = [planet.name for planet in self.system.planets if planet.known]
        null = without_orbits(self.data, self._with_jumps, known)
        if self._loaded and self.system.planets and self.signals["log_bayes_factor"].notna().any():
            self._require_same_fit(null)
        return null

    @property
    def null_options(self) -> DetectorOptions:
        """The options with which the `null` was read and fitted."""
        if "training" in self._keywords.unstored:
            raise ValueError(NO_TRAINING)
        own = self._keywords.values
        return DetectorOptions(training=own.get("training"), latent_noise=own.get("latent_noise"))

    def _require_same_fit(self, null: pm.Model) -> None:
        """A model's text leaves out its arrays and fixed numbers. Its fit does not."""
        period, before = self.system.planets[0].period, self._fits["fit"]["residuals"].values
        options = replace(self.null_options, test="bayes-factor", period=period)
        alone = Detector(self.data, null, options)
        if (point := self.system.noise) is not None and point.shape == alone.problem.centre.shape:
            now = signal_fit.of_system(self.data, alone.system_fit(self.system))["residuals"]
            if np.allclose(now, before, rtol=0, atol=_SAME_FIT * before.std()):
                return
        raise ValueError(
            "The null model does not give the fit that the search stored, so it is not the same "
            "model. Pass the very one that was searched, as load(path, model=...)."
        )

    @cached_property
    def model(self) -> pm.Model:
        """The user's model with the known and the accepted planets."""
        if self._loaded:
            _ = self.null  # which refuses another model than the one that was searched
        if not (planets := self.system.planets):
            return self._with_jumps
        residuals = self._fits["fit"]["residuals"].values if "fit" in self._fits else self.data.rv
        detected = self.signals["accepted"].tolist()[: len(planets)]
        wild = self.system.outliers
        return with_planets(self.data, self._with_jumps, planets, detected, wild, residuals)

    @cached_property
    def sets(self) -> SetProbabilities:
        """The probability of each set of planets, from which the other probabilities follow."""
        if (sets := probabilities(self.system.planets, self._steps, self.data.time)) is None:
            raise ValueError(NO_SETS)
        return sets

    def probability(self, shortest: Any, longest: Any) -> float:
        """The probability of at least one planet with a period in a range.

        Parameters
        ----------
        shortest, longest : float or Quantity
            In days. They may be 0 and infinity.

        Examples
        --------
        >>> found.probability(20, 50)
        """
        low, high = _days(shortest, "shortest"), _days(longest, "longest")
        if low >= high:
            raise ValueError(f"shortest must be below longest; got {shortest} and {longest}.")
        return self.sets.within(1 / high, 1 / low if low else np.inf)

    def resume(
        self, *, alias: Mapping[int, Any] | None = None, known: Any = None, **options: Any
    ) -> "Search":
        """Go on from the accepted signals, after choosing an alias or adding a known planet.

        A signal that is put in this way is fitted but not tested: its row has ``given`` True, and
        no p-value. The steps after it are tested with it in the null model.

        Parameters
        ----------
        alias : dict of int to float, optional
            For a row of ``signals``, the period in days to take in its place. It is refined on its
            own peak. Later rows are dropped and searched again.
        known : float, array_like or Quantity, optional
            The periods in days of planets to add, such as those of transits. They stay fixed.
        **options
            Keywords of `search` that are to change, such as ``threshold`` or ``max_signals``. The
            others stay as they were, except ``executor`` and ``checkpoint``.

        Returns
        -------
        Search
            A new one. This one is not changed.

        Examples
        --------
        >>> found = found.resume(alias={3: 41.7})
        >>> found = load("star.nc").resume(known=0.3693038)
        """
        plan = SearchPlan.of(self._keywords.changed(options))
        count, given = self._given(alias or {}, known)
        if "test" in options:  # passed again, because a file could not hold it
            blind = [x for row, x in tested(self).items() if not self.signals.loc[row, "known"]]
            stored_model.require_same_test(plan.options.bayes_factor, blind)
        progress = Progress.start(plan, self.data, self.null, {})
        replaced = (*self.system.planets, self.system.rejected)[count]
        with one_blas_thread():
            progress = replace(progress, system=self.system, steps=self._steps).first(count)
            for period, fixed in given:
                _require_apart(period, progress.system, progress.alone.span)
                restraint = 0.0 if fixed or replaced is None else replaced.restraint
                progress = progress.with_given(period, fixed, restraint)
        return searched(progress.finished(), self._base)

    def _given(self, alias: Mapping[int, Any], known: Any) -> tuple[int, list[tuple[float, bool]]]:
        """How many rows stay, and each period that follows them with whether it is fixed."""
        rows = self.signals.index.tolist()
        if not isinstance(alias, Mapping) or len(alias) > 1 or not set(alias) <= set(rows):
            raise ValueError(
                f"alias must map one of the rows {rows} to a period, as in alias={{1: 41.7}}; "
                f"got {alias!r}. Later rows are searched again, so change one at a time."
            )
        count, given = len(self.system.planets), []
        for row, period in alias.items():
            if self.signals.loc[row, "known"] and not self._steps[row - 1].given:
                raise ValueError(
                    f"Row {row} is a known planet. To change its period, begin a new search."
                )
            if (days := positive(period, "alias", u.day, "days")).size != 1:
                raise ValueError(f"alias takes one period for row {row}; got {period!r}.")
            count, given = row - 1, [(_listed(days.item(), self.steps[row - 1]), False)]
        fixed = [] if known is None else positive(known, "known", u.day, "days").tolist()
        return count, given + [(period, True) for period in fixed]

    def _groups(self) -> dict[str, xr.Dataset]:
        groups = stored.to_groups(self.signals, self.steps, self.data, self.evidence, self.names)
        groups["signals"].attrs.update(self.attrs)
        return (
            groups
            | self._fits
            | {"state": stored.to_group(self.system, self._keywords, self._steps)}
        )


def _days(period: Any, name: str) -> float:
    """One end of a range of periods."""
    value = period.to_value(u.day) if isinstance(period, u.Quantity) else period
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
        raise ValueError(f"{name} must be one period in days, from 0 up; got {period!r}.")
    return float(value)


def _listed(period: float, step: InferenceData | None) -> float:
    """The step's alias that rounds to this period, whose few digits may miss a narrow peak."""
    aliases = None if step is None else groups_of(step).get("aliases")
    places = len(np.format_float_positional(period).partition(".")[2])
    listed = [] if aliases is None else aliases["period"].values.tolist()
    return next((each for each in listed if round(each, places) == period), period)


def _require_apart(period: float, system: System, span: float) -> None:
    """Two orbits on one peak can cancel, and then fit anything."""
    for row, other in enumerate((planet.period for planet in system.planets), 1):
        if abs(1 / period - 1 / other) < reach_of_peak(1 / other, span):
            raise ValueError(
                f"{period:g} d is on the peak of the signal in row {row}, at {other:.6g} d, which "
                "is in the model already. Leave it out."
            )


def searched(progress: Progress, model: pm.Model, said: Sequence[Notice] = ()) -> Search:
    """The outcome of a finished search of the user's ``model``, of which something may be said."""
    data, system, steps = progress.alone.data, progress.system, progress.steps
    fits: dict[str, xr.Dataset] = {}
    with one_blas_thread():
        table, evidence = signal_table(progress)
        if system.planets:
            fits["fit"] = signal_fit.of_system(data, progress.fit)
        if (last := progress.rejected_fit) and np.isfinite(last.system.planets[0].covariance).all():
            fits["rejected_fit"] = signal_fit.of_system(data, last).assign_coords(
                planet=[len(steps)]
            )
    off = table[table["off_ephemeris"]]
    doubted = table[table["accepted"] & (table["flags"] != "")].drop(off.index, errors="ignore")
    of_model = model_notices(model)  # which were issued when it was built
    doubts: list[Notice] = [*map(words.OffEphemeris, off["name"], off["flags"])]
    doubts += map(words.Doubtful, doubted["period"], doubted["flags"])
    slow, jumps = rivals.reported(progress)
    warn(notices := [*said, *jumps, *notices_of(steps, of_model), *doubts, *progress.ending])

    attrs = stored.attributes(progress.plan, data, [*of_model, *notices], progress.partial)
    attrs |= slow
    if sets := probabilities(system.planets, steps, data.time):
        attrs["planet_count"] = stored.as_json(sets.counts())
    names = [model.name_for(name) for name in prefixes(model, table["name"].tolist())]
    return Search(
        table,
        [step.result for step in steps],
        data,
        attrs | stored_model.described(model) | {"interrupted": int(progress.interrupted)},
        evidence,
        names,
        system=system,
        _fits=fits,
        _keywords=Keywords(progress.plan.keywords),
        _steps=steps,
        _written=model,
    )


def from_stored(idata: InferenceData, model: pm.Model | None) -> Search:
    """The search in a file's groups. ``model`` is the null model that it started from."""
    groups = groups_of(idata)
    attrs = {**groups["signals"].attrs, **idata.attrs}
    signals, steps, data, evidence, names = stored.from_groups(groups, attrs)
    if model is not None:
        stored_model.require_same(data, model, attrs)
    fits: dict[str, xr.Dataset] = {
        name: groups[name] for name in ("fit", "rejected_fit") if name in groups
    }
    system, keywords, own = stored.system_from_groups(groups, steps, data.time)
    if "name" not in signals:  # as in format 3
        planets = [*system.planets, *filter(None, [system.rejected])]
        signals.insert(0, "known", [planet.known for planet in planets])
        signals.insert(0, "name", [planet.name for planet in planets])
    return Search(
        signals,
        steps,
        data,
        attrs,
        evidence,
        names,
        system=system,
        _fits=fits,
        _keywords=keywords,
        _steps=own,
        _written=model,
        _loaded=True,
    )
