"""`Search`: the outcome of a search, from which it can also go on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from astropy import units as u

from threesd_bayes.arguments import positive
from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.montecarlo.workers import one_blas_thread
from threesd_bayes.results.search import SearchResult, tested
from threesd_bayes.studies.search import layout, stored_model
from threesd_bayes.studies.search.accepted import Accepted, reach_of_peak
from threesd_bayes.studies.search.adding import signal_names
from threesd_bayes.studies.search.evidence import Diagnostics
from threesd_bayes.studies.search.procedure import SearchPlan, extend, model_notices, notices_of
from threesd_bayes.studies.search.state import State
from threesd_bayes.studies.search.step import Step
from threesd_bayes.studies.search.table import signal_table
from threesd_bayes.words import signals as words
from threesd_bayes.words.notice import warn

_SHOWN = (
    "period",
    "amplitude",
    "eccentricity",
    "log_bayes_factor",
    "p_value",
    "upper_bound",
    "accepted",
    "flags",
)


@dataclass(frozen=True, eq=False, repr=False)
class Search(SearchResult):
    """The outcome of `search`.

    Attributes
    ----------
    signals : pandas.DataFrame
        One row per step, ending with the first peak that was not accepted.

        ``period``, ``amplitude``, ``period_error``, ``amplitude_error``
            In days and m/s, with standard errors, from one fit of all accepted signals and the
            noise. Unless the signals are sinusoids, also ``eccentricity`` and its error. The error
            of a period that was known is NaN.
        ``log_bayes_factor``, ``period_probability``
            The natural logarithm of the Bayes factor at that step, and the share of it that lies at
            this period. NaN with another test.
        ``p_value``, and ``p_prior``, ``p_empirical`` and so on
            The highest p-value over the modes, and that of each. ``mcse`` is its Monte Carlo
            error. ``upper_bound`` is True if it is only a bound.
        ``accepted``, ``given``
            Whether the signal was added to the model, which flags do not change; and whether it
            was put there by `resume`. A row that was given is not tested, and has no p-value.
        ``rotation_distance``, ``indicator_p``, ``seasons_p``, ``growth``
            Evidence: the distance from the nearest rotation harmonic or its alias, in widths of
            that; the p-values of this period in the indicators, and of a steady amplitude and
            phase; and the gain from all points over the highest on the way there.
        ``flags``
            The reasons for doubt, in words. Each also has a column: ``alias``, ``unsteady``,
            ``rotation_harmonic``, ``in_indicator``, ``orbit_harmonic`` and ``red_noise``.
        ``absorbed``
            The noise that is fitted without the signal hides it from ``test="max"``.
    steps : list of InferenceData
        The result of `significance` for each row; None for one that was given.
    model : pymc.Model
        The null model with the accepted signals, named ``signal1``, ``signal2`` and so on.
        A search that was loaded builds it on first use.
    partial : bool
        Whether Ctrl-C cut the search short.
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
    _state: State = field(kw_only=True)
    _null: pm.Model | None = field(kw_only=True)
    """The user's model, without the signals; None if a file held no more than its text."""

    @cached_property
    def _base(self) -> pm.Model:
        return stored_model.rebuilt(self.data, self.attrs) if self._null is None else self._null

    @cached_property
    def model(self) -> pm.Model:
        """The null model with the accepted signals."""
        return self._state.restored(self.data, self._base, self.steps)[0].model()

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
        plan = SearchPlan.of(self._state.keywords_with(options))
        count, given = self._given(alias or {}, known)
        test = plan.options.bayes_factor
        if test and "test" in options:  # passed again, because a file could not hold it
            stored_model.require_same_test(test, tested(self).values())
        if given and test and (test.period is not None or test.transit_time is not None):
            raise ValueError(
                "The test of this search has one planet's period or transit time, which no other "
                "can share. Put the known planet in the model, with nuisance.Keplerian."
            )
        with one_blas_thread():
            accepted, steps = self._state.restored(self.data, self._base, self.steps, plan)
            accepted.keep(count)
            steps = steps[:count]
            for period, fixed in given:
                _require_apart(period, [x.period for x in steps], float(np.ptp(self.data.time)))
                steps.append(accepted.give(period, fixed, plan.options.for_detector()))
        return searched(plan, accepted, steps)

    def _given(self, alias: Mapping[int, Any], known: Any) -> tuple[int, list[tuple[float, bool]]]:
        """How many rows stay, and each period that follows them with whether it is fixed."""
        rows = self.signals.index.tolist()
        if not isinstance(alias, Mapping) or len(alias) > 1 or not set(alias) <= set(rows):
            raise ValueError(
                f"alias must map one of the rows {rows} to a period, as in alias={{1: 41.7}}; "
                f"got {alias!r}. Later rows are searched again, so change one at a time."
            )
        count, given = int(self.signals["accepted"].sum()), []
        for row, period in alias.items():
            if (days := positive(period, "alias", u.day, "days")).size != 1:
                raise ValueError(f"alias takes one period for row {row}; got {period!r}.")
            count, given = row - 1, [(_listed(days.item(), self.steps[row - 1]), False)]
        fixed = [] if known is None else positive(known, "known", u.day, "days").tolist()
        return count, given + [(period, True) for period in fixed]

    def _groups(self) -> dict[str, xr.Dataset]:
        groups = layout.to_groups(self.signals, self.steps, self.data, self.evidence, self.names)
        groups["signals"].attrs.update(self.attrs)
        return groups | self._fits | self._state.to_groups()

    def _shown(self) -> pd.DataFrame:
        names = [name for name in self.signals if name.removesuffix("_error") in _SHOWN]
        names += ["given"] * bool(self.signals["given"].any())
        return self.signals[names].dropna(axis=1, how="all")

    def __repr__(self) -> str:
        table = self._shown()
        notes = [f"{step}: {text}" for step, text in table["flags"].items() if text]
        notes += ["Interrupted: there may be more signals."] if self.partial else []
        plain = table.drop(columns="flags").to_string(float_format="{:.6g}".format)
        return "\n".join([plain, *(["Flags:"] if table["flags"].any() else []), *notes])

    def _repr_html_(self) -> str:
        cut = "<p>Interrupted: there may be more signals.</p>" if self.partial else ""
        return self._shown().to_html() + cut


def _listed(period: float, step: InferenceData | None) -> float:
    """The step's alias that rounds to this period, whose few digits may miss a narrow peak."""
    aliases = None if step is None else groups_of(step).get("aliases")
    places = len(np.format_float_positional(period).partition(".")[2])
    listed = [] if aliases is None else aliases["period"].values.tolist()
    return next((each for each in listed if round(each, places) == period), period)


def _require_apart(period: float, others: Sequence[float], span: float) -> None:
    """Two orbits on one peak can cancel, and then fit anything."""
    for row, other in enumerate(others, 1):
        if abs(1 / period - 1 / other) < reach_of_peak(1 / other, span):
            raise ValueError(
                f"{period:g} d is on the peak of the signal in row {row}, at {other:.6g} d, which "
                "is in the model already. Leave it out."
            )


def searched(plan: SearchPlan, accepted: Accepted, steps: list[Step]) -> Search:
    """Go on from some accepted steps, or none, to the end of the search."""
    data, base = accepted.data, accepted.base
    ending, partial = extend(plan, accepted, steps)
    with one_blas_thread():
        measured = accepted.measured(steps)
        table, evidence = signal_table(data, steps, measured, plan.rotations)
    doubted = table[table["accepted"] & (table["flags"] != "")]
    of_model = model_notices(base)  # which were issued when it was built
    doubts = map(words.Doubtful, doubted["period"], doubted["flags"])
    warn(notices := [*notices_of(steps, of_model), *doubts, *ending])
    notices = [*of_model, *notices]

    fits: dict[str, xr.Dataset] = {}
    if steps[0].accepted and (fit := measured[0].fit) is not None:
        fits["fit"] = fit
    if not steps[-1].accepted and (fit := measured[-1].fit) is not None:
        fits["rejected_fit"] = fit.assign_coords(planet=[len(steps)])
    attrs = layout.attributes(plan, data, notices, partial) | stored_model.described(base)
    names = [base.name_for(name) for name in signal_names(base, len(steps))]
    state, results = State.of(plan, accepted, steps), [step.result for step in steps]
    found = Search(
        table, results, data, attrs, evidence, names, _fits=fits, _state=state, _null=base
    )
    vars(found)["model"] = accepted.model()  # which saves restoring what is at hand
    return found


def from_stored(idata: InferenceData, model: pm.Model | None) -> Search:
    """The search in a file's groups. ``model`` is the null model that it started from."""
    groups = groups_of(idata)
    attrs = {**groups["signals"].attrs, **idata.attrs}
    signals, steps, data, evidence, names = layout.from_groups(groups, attrs)
    if model is not None:
        stored_model.require_same(data, model, attrs)
    fits: dict[str, xr.Dataset] = {
        name: groups[name] for name in ("fit", "rejected_fit") if name in groups
    }
    state = State.from_groups(groups)
    return Search(
        signals, steps, data, attrs, evidence, names, _fits=fits, _state=state, _null=model
    )
