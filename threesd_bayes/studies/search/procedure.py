"""The loop of a search, and its table."""

import warnings
from dataclasses import dataclass, field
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
from threesd_bayes.statistics.detector import OPTIONS
from threesd_bayes.studies.search.adding import with_signal
from threesd_bayes.studies.search.table import Step, signal_table
from threesd_bayes.studies.significance import Analysis, open_loop, with_defaults
from threesd_bayes.studies.sizing import sized
from threesd_bayes.words.notice import Notice


@dataclass(frozen=True, eq=False)
class Search:
    """The outcome of `search`.

    Attributes
    ----------
    signals : pandas.DataFrame
        One row per step, ending with the first peak that was not accepted.

        ``period``, ``amplitude``, ``period_error``, ``amplitude_error``
            In days and m/s, with standard errors, from one fit of all accepted signals and the
            noise. With ``keplerian=True``, also ``eccentricity`` and its error.
        ``p_value``, and ``p_prior``, ``p_empirical`` and so on
            The highest p-value over the modes, and that of each. ``upper_bound`` is True if no
            replicate reached the data.
        ``p_joint``
            Where ``p_value`` failed: that of a second test, which refits the noise together with
            the signal. It accepts at a tenth of the threshold, or if no replicate reaches the data.
        ``accepted``
            Whether the signal was added to the model. Flags do not change it.
        ``alias``, ``rotation_harmonic``, ``in_indicator``, ``orbit_harmonic``, ``absorbed``
            Reasons for doubt, which ``flags`` puts in words.
    steps : list of InferenceData
        The result of `significance` for each row.
    model : pymc.Model
        The null model with the accepted signals, named ``signal1``, ``signal2`` and so on.
    """

    signals: pd.DataFrame
    steps: list[InferenceData] = field(repr=False)
    model: pm.Model = field(repr=False)
    partial: bool = False

    def _shown(self) -> pd.DataFrame:
        table = self.signals
        hidden = [name for name in table if table[name].dtype == bool and name != "accepted"]
        return table.drop(columns=[name for name in hidden if name != "upper_bound"])

    def __repr__(self) -> str:
        return self._shown().to_string()

    def _repr_html_(self) -> str:
        return self._shown().to_html()


def search(
    data: RVData,
    model: pm.Model,
    *,
    threshold: float = 0.01,
    keplerian: bool = False,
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
    keplerian : bool, default False
        Add eccentric orbits in place of sinusoids. Either has a free period, and is refitted
        with everything else on the data and on each replicate.
    max_signals : int, default 8
        Stop, with a warning, when this many are accepted.
    rotation_period : float, array_like or Quantity, optional
        In days, for the flags only. The model's own rotation terms are used without it.
    **options
        Passed to `significance`, except ``idata`` and ``generator``. By default ``draws`` times
        ``replicates`` is 20 / `threshold`. A ``checkpoint`` becomes one file per step.

    Returns
    -------
    Search
        With the table ``signals``, each step's result in ``steps``, and the final ``model``.
        After Ctrl-C, it holds the steps that were finished.
    """
    require_data(data)
    options = _checked(threshold, options)
    whole_number("max_signals", max_signals)
    rotations = []
    if rotation_period is not None:
        rotations = positive(rotation_period, "rotation_period", u.day, "days").tolist()
    with_signal(data, model, float(np.ptp(data.time)) / 10, 1.0, False)  # refuses before any work

    steps: list[Step] = []
    messages: list[str] = []
    notices: list[tuple[int, Notice]] = []
    partial = False
    while not steps or steps[-1].accepted:
        if len(steps) == max_signals:
            messages.append(f"Stopped at max_signals={max_signals}: there may be more signals.")
            break
        if (own := _options_of_step(options, steps)) is None:
            break
        try:
            step, doubts = _step(data, model, threshold, keplerian, own)
        except (KeyboardInterrupt, ValueError) as error:
            if not steps:
                raise
            partial = isinstance(error, KeyboardInterrupt)
            cause = str(error) or "Interrupted."
            messages.append(f"Stopped in step {len(steps) + 1}: there may be more signals. {cause}")
            break
        steps.append(step)
        notices = [(n, notice) for n, notice in notices if not notice.of_the_fit]
        notices += [(len(steps), doubt) for doubt in doubts]
        model = step.model if step.accepted else model

    own = {name: options[name] for name in OPTIONS if name in options}
    with one_blas_thread():
        table = signal_table(data, steps, threshold, rotations, own)
    for message in [*(f"Step {n}: {notice}" for n, notice in notices), *messages]:
        warnings.warn(message, stacklevel=2)
    return Search(table, [step.result for step in steps], model, partial)


def _checked(threshold: float, options: dict[str, Any]) -> dict[str, Any]:
    for name in ("idata", "generator"):
        if options.get(name) is not None:
            raise ValueError(
                f"{name}= belongs to one null model, and a search changes it at each step. Remove "
                "it, or call `significance`."
            )
    if options.get("tail") == "importance":
        raise ValueError(
            "tail='importance' does not apply once a signal with a free period is in the model. "
            "Use tail='auto', which chooses it where it does."
        )
    if options.get("period") is not None:
        options = options | {"period": positive(options["period"], "period", u.day, "days")}
    if options.get("random_seed") is not None:
        options = options | {"random_seed": Seeds.of(options["random_seed"]).root}
    return sized(threshold, options)


def _options_of_step(options: dict[str, Any], steps: list[Step]) -> dict[str, Any] | None:
    """The next step's own seed, checkpoint and known periods; None if no period is left."""
    own = dict(options)
    if steps and options.get("random_seed") is not None:
        own["random_seed"] = Seeds(options["random_seed"]).integer("step", len(steps))
    if options.get("checkpoint") is not None:
        path = Path(options["checkpoint"])
        own["checkpoint"] = path.with_name(f"{path.stem}-step{len(steps) + 1}{path.suffix}")
    if (known := options.get("period")) is not None:
        own["period"] = [p for p in known if not any(np.isclose(p, s.period) for s in steps)]
        if not own["period"]:
            return None
    return own


def _step(
    data: RVData, model: pm.Model, threshold: float, keplerian: bool, options: dict[str, Any]
) -> tuple[Step, list[Notice]]:
    """Test the highest peak of what this model leaves, and add it to a copy of the model."""
    options = with_defaults(data, model, options)
    with open_loop(options) as loop:
        found = Analysis.of(options, loop).run(loop)
    if loop.interrupted:
        raise KeyboardInterrupt
    detection = found.observation.detection
    accepted = all(outcome.p.passes(threshold) for outcome in found.outcomes.values())
    scatter = float((detection.residuals**2).mean() ** 0.5)
    larger, name = with_signal(data, model, detection.period, scatter, keplerian and accepted)
    return Step(found.idata, detection.period, np.nan, accepted, larger, name), loop.notices
