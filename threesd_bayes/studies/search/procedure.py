"""The options of a search, and its loop."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np
import pymc as pm
from astropy import units as u

from threesd_bayes.arguments import positive, whole_number
from threesd_bayes.bridge.graph.marks import Built, marked
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.data import RVData
from threesd_bayes.montecarlo.workers import one_blas_thread
from threesd_bayes.planets.user_priors import names_one_planet
from threesd_bayes.statistics.grid import excluded_ranges
from threesd_bayes.statistics.options import AUTO
from threesd_bayes.studies.options import SignificanceOptions
from threesd_bayes.studies.search.accepted import Accepted, Orbits, Signals
from threesd_bayes.studies.search.step import Step, run_step
from threesd_bayes.studies.sizing import sized_to_decide
from threesd_bayes.words import signals as words
from threesd_bayes.words.notice import Notice


@dataclass(frozen=True, eq=False)
class SearchPlan:
    """The keywords of `search`, checked."""

    keywords: dict[str, Any]
    """As they were given, less those that belong to one run."""
    threshold: float
    keplerian: bool | None
    max_signals: int
    rotations: list[float]
    options: SignificanceOptions

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """From all the keywords, with the four that `search` names among them."""
        rest = dict(keywords)
        own = ("threshold", "keplerian", "max_signals", "rotation_period")
        threshold, keplerian, most, rotation = (rest.pop(name) for name in own)
        keplerian = keplerian if keplerian is None else bool(keplerian)
        if rest.get("checkpoint") is None:  # which would bring its own seed
            rest["random_seed"] = Seeds.of(rest.get("random_seed")).root
        options = _checked(threshold, keplerian, rest)
        whole_number("max_signals", most)
        rotations = []
        if rotation is not None:
            rotations = positive(rotation, "rotation_period", u.day, "days").tolist()
        kept = {n: x for n, x in keywords.items() if n not in ("executor", "checkpoint")}
        kept["random_seed"] = options.random_seed
        return cls(kept, threshold, keplerian, most, rotations, options)

    def start(self, data: RVData, model: pm.Model) -> Accepted:
        """No signal yet."""
        if self.options.bayes_factor is not None:
            return Orbits(data, model)
        return Signals(data, model, self.options.for_detector(), bool(self.keplerian))


def extend(plan: SearchPlan, accepted: Accepted, steps: list[Step]) -> tuple[list[Notice], bool]:
    """Append steps until one fails. Gives what is to be said, and whether Ctrl-C ended it."""
    while not steps or steps[-1].accepted:
        if (own := _options_of_step(plan.options, steps, accepted)) is None:
            break
        if len(steps) >= plan.max_signals:
            return [words.EnoughSignals(plan.max_signals)], False
        try:
            step = run_step(accepted.data, accepted.null(), plan.threshold, own)
            if step.accepted:
                with one_blas_thread():
                    accepted.add(step)
        except (KeyboardInterrupt, ValueError) as error:
            if not steps:
                raise
            partial = isinstance(error, KeyboardInterrupt)
            return [words.StoppedSearch(len(steps) + 1, "" if partial else str(error))], partial
        steps.append(step)
    return [], False


def model_notices(model: pm.Model) -> list[Notice]:
    """What was said of a model when it was built."""
    return [x for _, built in marked(model.observed_RVs, Built) for x in built.notices]


def notices_of(steps: list[Step], said: Sequence[Notice]) -> list[Notice]:
    """Each step's notices once, less those that are ``said`` already.

    Misfits count only in the last step, when no signal is left out.
    """
    first: dict[str, int] = {}
    for number, step in enumerate(steps, 1):
        for notice in step.notices:
            if step is steps[-1] or not notice.of_the_fit:
                first.setdefault(str(notice), number)
    known = set(map(str, said))
    return [words.InStep(number, text) for text, number in first.items() if text not in known]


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
    if keywords.get("peak") is not None:
        raise ValueError(
            "peak= tests one peak, and a search takes the highest at each step. Remove it, or call "
            "`significance`."
        )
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
    options = replace(options, test=_test(options, options.test != AUTO, keplerian))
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
