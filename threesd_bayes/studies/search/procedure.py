"""The loop of a search, and its table."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from astropy import units as u

from threesd_bayes.arguments import positive, whole_number
from threesd_bayes.compat import InferenceData
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.data.rvdata import RVData, require_data
from threesd_bayes.montecarlo.workers import one_blas_thread
from threesd_bayes.statistics.grid import excluded_ranges
from threesd_bayes.statistics.planet_priors import names_one_planet
from threesd_bayes.studies.options import SignificanceOptions
from threesd_bayes.studies.search.accepted import Accepted, Orbits, Signals
from threesd_bayes.studies.search.adding import signal_names, with_signal
from threesd_bayes.studies.search.evidence import Evidence
from threesd_bayes.studies.search.step import Step, run_step
from threesd_bayes.studies.search.table import signal_table
from threesd_bayes.studies.sizing import sized_to_decide
from threesd_bayes.words import signals as words
from threesd_bayes.words.notice import Notice, warn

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


@dataclass(frozen=True, eq=False)
class Search:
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
            The highest p-value over the modes, and that of each. ``upper_bound`` is True if no
            replicate reached the data.
        ``p_joint``
            The same as ``p_value`` if the test refits the noise beside the signal; otherwise NaN.
        ``accepted``
            Whether the signal was added to the model. Flags do not change it.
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
        The result of `significance` for each row.
    model : pymc.Model
        The null model with the accepted signals, named ``signal1``, ``signal2`` and so on.
    partial : bool
        Whether Ctrl-C cut the search short.
    evidence : list
        What `plot_evidence` draws for each row.
    data : RVData
        The velocities that were searched.
    names : list of str
        For each row, the prefix of its variables in a model, such as ``signal1``.
    """

    signals: pd.DataFrame
    steps: list[InferenceData] = field(repr=False)
    model: pm.Model = field(repr=False)
    partial: bool = False
    evidence: list[Evidence] = field(default_factory=list, repr=False)
    data: RVData | None = field(default=None, repr=False)
    names: list[str] = field(default_factory=list, repr=False)
    _whole: Callable[[], pm.Model] | None = field(default=None, repr=False)

    def _model_of_all_rows(self) -> pm.Model:
        """`model`, with the last row's signal too if that was not accepted."""
        return self.model if self._whole is None else self._whole()

    def _shown(self) -> pd.DataFrame:
        names = [name for name in self.signals if name.removesuffix("_error") in _SHOWN]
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


def search(
    data: RVData,
    model: pm.Model,
    *,
    threshold: float = 0.01,
    keplerian: bool | None = None,
    max_signals: int = 8,
    rotation_period: Any = None,
    **options: Any,
) -> Search:
    """Test the highest peak; while it is significant, add it to the null model and test again.

    Parameters
    ----------
    data : RVData
        The N velocities.
    model : pymc.Model
        The null hypothesis, from `null_model` or written by hand. It is not changed.
    threshold : float, default 0.01
        A peak is accepted if its p-value is at most this in every mode.
    keplerian : bool, optional
        Whether to add eccentric orbits or sinusoids. By default, orbits with the Bayes factor and
        sinusoids with any other ``test``. False makes the likelihood ratio the default test.
    max_signals : int, default 8
        Stop, with a warning, when this many are accepted.
    rotation_period : float, array_like or Quantity, optional
        In days, for the flags only. The model's own rotation terms are used without it.
    **options
        Passed to `significance`, except ``idata`` and ``generator``. ``test`` is
        "bayes-factor" by default, or "max" beside an option that rules that out: another
        periodogram, ``training``, ``standardize`` or ``refit_noise=False``. By default ``draws``
        times ``replicates`` is 50 / `threshold`, up to 20,000, and a step stops sooner once its
        outcome is sure. A threshold below 0.001 is reached by splitting, and ``tail_floor`` follows
        each p-value further than the threshold needs. A ``checkpoint`` becomes one file per step.

    Returns
    -------
    Search
        With the table ``signals``, each step's result in ``steps``, and the final ``model``.
        After Ctrl-C, it holds the steps that were finished, and ``partial`` is True.

    Warns
    -----
    UserWarning
        Of each accepted signal that has flags.
    """
    require_data(data)
    checked = _checked(threshold, keplerian if keplerian is None else bool(keplerian), options)
    whole_number("max_signals", max_signals)
    rotations = []
    if rotation_period is not None:
        rotations = positive(rotation_period, "rotation_period", u.day, "days").tolist()
    with_signal(data, model, float(np.ptp(data.time)) / 10, 1.0, False)  # refuses before any work

    accepted: Accepted = Orbits(data, model)
    if checked.bayes_factor is None:
        accepted = Signals(data, model, checked.for_detector(), bool(keplerian))
    steps: list[Step] = []
    ending: list[Notice] = []
    partial = False
    while not steps or steps[-1].accepted:
        if (own := _options_of_step(checked, steps, accepted)) is None:
            break
        if len(steps) == max_signals:
            ending.append(words.EnoughSignals(max_signals))
            break
        try:
            step = run_step(data, accepted.null(), threshold, own)
            if step.accepted:
                with one_blas_thread():
                    accepted.add(step)
        except (KeyboardInterrupt, ValueError) as error:
            if not steps:
                raise
            partial = isinstance(error, KeyboardInterrupt)
            ending.append(words.StoppedSearch(len(steps) + 1, "" if partial else str(error)))
            break
        steps.append(step)

    with one_blas_thread():
        table, evidence = signal_table(data, steps, accepted.measured(steps), rotations)
    doubted = table[table["accepted"] & (table["flags"] != "")]
    warn([*_notices(steps), *map(words.Doubtful, doubted["period"], doubted["flags"]), *ending])
    names = [model.name_for(name) for name in signal_names(model, len(steps))]
    whole = None if steps[-1].accepted else lambda: accepted.model_with(steps[-1])
    results = [step.result for step in steps]
    return Search(table, results, accepted.model(), partial, evidence, data, names, whole)


def _notices(steps: list[Step]) -> list[Notice]:
    """Each step's notices, once. Misfits count only in the last, when no signal is left out."""
    first: dict[str, int] = {}
    for number, step in enumerate(steps, 1):
        for notice in step.notices:
            if step is steps[-1] or not notice.of_the_fit:
                first.setdefault(str(notice), number)
    return [words.InStep(number, text) for text, number in first.items()]


def _test(options: SignificanceOptions, given: bool, keplerian: bool | None) -> Any:
    """The test that the user gave, or the default one, for orbits of the kind that is added."""
    if not given:
        name = options.recommended_test
        return "likelihood-ratio" if keplerian is False and name != "max" else name
    if (test := options.bayes_factor) is None or keplerian is not False:
        return options.test
    if test.eccentricity is not None and not (
        isinstance(test.eccentricity, Real) and not test.eccentricity
    ):
        raise ValueError(
            "keplerian=False adds circular orbits, but the BayesFactor has an eccentricity. Remove "
            "one of the two."
        )
    return replace(test, eccentricity=0)


def _checked(
    threshold: float, keplerian: bool | None, keywords: dict[str, Any]
) -> SignificanceOptions:
    options = SignificanceOptions.of(keywords)
    for name, value in (("idata", options.idata), ("generator", options.generator)):
        if value is not None:
            raise ValueError(
                f"{name}= belongs to one null model, and a search changes it at each step. Remove "
                "it, or call `significance`."
            )
    if options.tail == "importance":
        raise ValueError(
            "tail='importance' does not apply once a signal with a free period is in the model. "
            "Use tail='auto', which chooses it where it does."
        )
    if options.period is not None:
        days = positive(options.period, "period", u.day, "days").tolist()
        options = replace(
            options, period=tuple(days) if isinstance(options.period, tuple) else days
        )
    if options.random_seed is not None:
        options = replace(options, random_seed=Seeds.of(options.random_seed).root)
    options = replace(options, test=_test(options, "test" in keywords, keplerian))
    return sized_to_decide(threshold, options, "replicates" in keywords)


def _options_of_step(
    options: SignificanceOptions, steps: list[Step], accepted: Accepted
) -> SignificanceOptions | None:
    """The next step's own seed, checkpoint and periods; None if no period is left."""
    test = options.bayes_factor
    if (
        steps
        and test
        and options.period is None
        and names_one_planet(test, float(np.ptp(accepted.data.time)))
    ):
        return None
    if found := accepted.excluded():
        options = replace(options, exclude=[*map(tuple, excluded_ranges(options.exclude)), *found])
    if steps and options.random_seed is not None:
        seed = Seeds.of(options.random_seed).integer("step", len(steps))
        options = replace(options, random_seed=seed)
    if options.checkpoint is not None:
        path = Path(options.checkpoint)
        own = path.with_name(f"{path.stem}-step{len(steps) + 1}{path.suffix}")
        options = replace(options, checkpoint=own)
    if options.period is None or not steps:
        return options
    known = np.asarray(options.period)
    left = [period for period in known if not any(np.isclose(period, s.period) for s in steps)]
    return replace(options, period=left) if left else None
