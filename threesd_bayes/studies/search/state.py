"""Where a search stands, in plain values: enough to build its models again, and to go on."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import xarray as xr
from astropy import units as u

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.data import RVData
from threesd_bayes.planets.aliases import Alias
from threesd_bayes.planets.joint_fit import System
from threesd_bayes.planets.outliers import RobustFit
from threesd_bayes.planets.priors import OrbitPrior
from threesd_bayes.planets.user_priors import BayesFactor
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.statistics.refitting import Refitting
from threesd_bayes.studies.search.accepted import Accepted, Orbits, Signals
from threesd_bayes.studies.search.layout import as_json
from threesd_bayes.studies.search.procedure import SearchPlan
from threesd_bayes.studies.search.step import Step
from threesd_bayes.words.remarks import Stored

_UNITS = {"frequency": 1 / u.day, "exclude": 1 / u.day, "period": u.day, "rotation_period": u.day}
_SETTLED = ("test", "keplerian", "period", "periodogram", "standardize", "training", "latent_noise")
"""The keywords that decide how the accepted signals were fitted, and so cannot change."""
_SAME_FIT = 0.01
"""Of their scatter: how closely a restored fit must give the residuals that it gave before."""


def _plain(value: Any, unit: Any = None) -> Any:
    """A keyword's value for JSON, or a TypeError."""
    if isinstance(value, BayesFactor):
        if not all(table.fixed for table in value._tables.values()):
            raise TypeError("A prior is a graph.")
        return {"planet": {name: table.centre for name, table in value._tables.items()}}
    if isinstance(value, u.Quantity) and unit is not None:
        return value.to_value(unit).tolist()
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item, unit) for item in value]
    return json.loads(json.dumps(value))


def _of_step(step: Step) -> dict[str, Any]:
    own = {name: x for name, x in vars(step).items() if name not in ("result", "system")}
    own["notices"] = [str(notice) for notice in step.notices if not notice.of_the_fit]
    return own


def _of_system(system: System) -> dict[str, Any]:
    own = {"start": system.start, "windows": system.windows, "noise": vars(system.noise)}
    return own | {"residuals": system.fit.residuals[0, 0]}


@dataclass(frozen=True, eq=False)
class State:
    """A search keeps one whether it was run or loaded, so that both go on in the same way."""

    keywords: dict[str, Any]
    """Those of `search`."""
    unstored: list[str]
    """The keywords that a file could not hold."""
    steps: list[dict[str, Any]]
    prior: OrbitPrior | None
    """With the Bayes factor."""
    systems: dict[str, dict[str, Any]]
    """With the Bayes factor: the fits of the ``accepted`` planets and of the ``rejected`` one."""
    period: Tabulated | None
    """The prior of the period in days, if the test was given one."""

    @classmethod
    def of(cls, plan: SearchPlan, accepted: Accepted, steps: Sequence[Step]) -> Self:
        """At the end of a search."""
        systems = {
            "accepted": accepted.system if isinstance(accepted, Orbits) else None,
            "rejected": None if steps[-1].accepted else steps[-1].system,
        }
        fitted = {name: system for name, system in systems.items() if system is not None}
        prior = next((system.prior for system in fitted.values()), None)
        plain = {name: _of_system(system) for name, system in fitted.items()}
        test = plan.options.bayes_factor
        period = None if test is None else test._tables.get("period")
        return cls(plan.keywords, [], [_of_step(step) for step in steps], prior, plain, period)

    def keywords_with(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords with which the search goes on."""
        if lacking := [name for name in self.unstored if name not in changes]:
            raise ValueError(
                f"The search had {lacking[0]}=, which a file cannot hold. Pass the same value to "
                "resume."
            )
        if settled := [name for name in changes if name in _SETTLED and name not in self.unstored]:
            raise ValueError(
                f"{settled[0]}= cannot change within a search. Leave it out, or begin a new one "
                "with `found.model` as its null."
            )
        return self.keywords | dict(changes)

    def restored(
        self,
        data: RVData,
        base: pm.Model,
        results: Sequence[InferenceData | None],
        plan: SearchPlan | None = None,
    ) -> tuple[Accepted, list[Step]]:
        """The accepted signals, and every step. Without a ``plan`` they serve only for models."""
        steps = []
        for result, own in zip(results, self.steps, strict=True):
            own = own | {"aliases": [Alias(*alias) for alias in own["aliases"]]}
            own.pop("refitted", None)  # which format 3 stored
            own["notices"] = [Stored(text) for text in own["notices"]]
            steps.append(Step(result=result, system=None, **own))
        if plan is not None and (plan.options.bayes_factor is None) != (self.prior is None):
            raise ValueError("test= is not the test of this search. Pass the same one.")
        if self.prior is None:
            options = DetectorOptions() if plan is None else plan.options.for_detector()
            signals = Signals(data, base, options, bool(self.keywords["keplerian"]))
            for step in (step for step in steps if step.accepted):
                signals.add(step)
            return signals, steps

        if "accepted" not in self.systems:
            return Orbits(data, base), steps
        latent = self.keywords.get("latent_noise")
        options = DetectorOptions(test="bayes-factor", period=steps[0].period, latent_noise=latent)
        return Orbits(data, base, self._system(Detector(data, base, options))), steps

    def _system(self, detector: Detector) -> System:
        assert self.prior is not None and isinstance(detector.statistic, Refitting)
        own, kinds = self.systems["accepted"], {"points": float, "outliers": int, "loss": float}
        noise = RobustFit(**{name: np.array(x, kinds[name]) for name, x in own["noise"].items()})
        arrays = detector.data.rv.copy(), np.array(own["start"]), np.array(own["windows"])
        system = System(detector.statistic.noises, detector.time, self.prior, *arrays, noise)
        _require_same_fit(system, np.array(own["residuals"]), detector.optimum.points.shape)
        return system

    def to_groups(self) -> dict[str, xr.Dataset]:
        """The group ``state``: one JSON text, and the tables of the planets' priors."""
        keywords, unstored = {}, list(self.unstored)
        for name, value in self.keywords.items():
            if name == "training" and isinstance(value, tuple):  # which a list would not stand for
                unstored.append(name)
                continue
            try:
                keywords[name] = _plain(value, _UNITS.get(name))
            except TypeError:
                unstored.append(name)
        fields = {} if self.prior is None else vars(self.prior) | {"period": self.period}
        tables = {name: x for name, x in fields.items() if isinstance(x, Tabulated)}
        own: dict[str, Any] = {"keywords": keywords, "unstored": unstored, "steps": self.steps}
        own |= {n: x for n, x in fields.items() if isinstance(x, bool | float)}
        own["systems"] = self.systems
        group = xr.Dataset({"json": ("text", np.array([as_json(own)], dtype=object))})
        for name, table in tables.items():
            group[f"{name}_edges"] = f"{name}_edge", table.edges
            group[f"{name}_mass"] = f"{name}_edge", np.append(table.mass, 0)
        return {"state": group}

    @classmethod
    def from_groups(cls, groups: Mapping[str, xr.Dataset]) -> Self:
        """The inverse of `to_groups`."""
        group = groups["state"]
        own = json.loads(group["json"].item())
        if isinstance(test := own["keywords"].get("test"), dict):
            own["keywords"]["test"] = BayesFactor(**test["planet"])

        def table(name: str) -> Any:
            if f"{name}_edges" not in group:
                return None
            return Tabulated(group[f"{name}_edges"].values, group[f"{name}_mass"].values[:-1])

        tables = {n: table(n) for n in ("frequency", "amplitude", "eccentricity", "transit_time")}
        scalars: dict[str, Any] = {n: x for n, x in own.items() if isinstance(x, bool | float)}
        prior = OrbitPrior(**tables, **scalars) if own["systems"] else None
        plain = own["keywords"], own["unstored"], own["steps"]
        return cls(*plain, prior, own["systems"], table("period"))


def _require_same_fit(system: System, before: Array, shape: tuple[int, ...]) -> None:
    """A model's text leaves out its arrays and fixed numbers. Its fit does not."""
    if system.noise.points.shape != shape or not np.allclose(
        system.fit.residuals[0, 0], before, rtol=0, atol=_SAME_FIT * before.std()
    ):
        raise ValueError(
            "The null model does not give the fit that the search stored, so it is not the same "
            "model. Pass the very one that was searched, as load(path, model=...)."
        )
