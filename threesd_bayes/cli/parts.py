"""A null model from flags such as ``--noise sho:period=9.6+-0.5,Q=2``."""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from functools import partial, reduce
from operator import add
from typing import Any

import pymc as pm

from threesd_bayes import noise, nuisance
from threesd_bayes.data import RVData
from threesd_bayes.nulls.build import null_model
from threesd_bayes.nulls.star import star_model
from threesd_bayes.parts import Part

_NOISE = {name.lower(): getattr(noise, name) for name in noise.__all__}
_NUISANCE = {name.lower(): getattr(nuisance, name) for name in nuisance.__all__}
del _NUISANCE["gaussianprocess"]  # written as the name of its kernel
_ROTATING = (noise.Rotation, noise.Spots, noise.QuasiPeriodic, noise.Periodic)
_LISTS = ("harmonics", "window", "partial")


def _number(text: str) -> float:
    try:
        number = int(text) if re.fullmatch(r"\s*-?\d+\s*", text) else float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(
            f"{text!r} is not a number. Write 9.6 for a fixed value, 9.6+-0.5 for a normal prior, "
            "or 8..11 for a uniform one."
        )
    return number


def value(text: str) -> Any:
    """A fixed number, a prior, or a switch."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if len(pair := re.split(r"\+/?-|±", text)) == 2:
        mean, deviation = map(_number, pair)
        if deviation <= 0:
            raise ValueError(f"The width of {text!r} must be positive. For a fixed value, drop it.")
        return pm.Normal.dist(mean, deviation)
    if len(pair := text.split("..")) == 2:
        low, high = map(_number, pair)
        if low >= high:
            raise ValueError(f"The range {text!r} is empty. Give its lower end first.")
        return pm.Uniform.dist(low, high)
    return _number(text)


def _parsed(text: str, kinds: Mapping[str, type]) -> tuple[type, dict[str, Any]]:
    """The class of a part and its arguments. A value without a name is the first parameter."""
    word, _, rest = text.partition(":")
    if (kind := kinds.get(re.sub("[-_]", "", word.lower()))) is None:
        raise ValueError(f"Unknown part {word!r}. Choose from {', '.join(kinds)}.")
    names = [name for name in inspect.signature(kind).parameters if name != "training"]
    arguments: dict[str, Any] = {}
    for item in filter(None, rest.split(",")):
        name, setting = item.split("=", 1) if "=" in item else (names[0], item)
        if name not in names or name in arguments:
            raise ValueError(
                f"{text!r} repeats {name!r} or has no such parameter. Set each of "
                f"{', '.join(names)} at most once, and join a list with /."
            )
        if "/" in setting.replace("+/-", "") if kind is noise.Spots else name in _LISTS:
            arguments[name] = tuple(map(value, setting.split("/")))
        else:
            arguments[name] = setting if name == "name" else value(setting)
    for name, parameter in inspect.signature(kind).parameters.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise ValueError(f"{word} needs its {name}. Write {word}:{name}=...")
    return kind, arguments


def _indicators(flags: Mapping[str, Any]) -> list[str] | None:
    return [] if flags.get("indicator") == ["none"] else flags.get("indicator")


def from_flags(flags: Mapping[str, Any]) -> Callable[..., pm.Model]:
    """The function that builds the flags' model for any data."""
    if "star" not in flags:
        return _Parts(flags)
    if others := sorted(flags.keys() - {"star", "rotation_period", "indicator"}):
        raise ValueError(
            f"--star chooses its own parts. Drop --{others[0]}, or write the model in a file."
        )
    period = value(flags["rotation_period"]) if "rotation_period" in flags else None
    return partial(star_model, rotation_period=period, indicators=_indicators(flags))


class _Parts:
    """The parts that the flags name. Called like the ``model`` of a model file."""

    def __init__(self, flags: Mapping[str, Any]):
        self.noise = [_parsed(text, _NOISE) for text in flags.get("noise", [])]
        self.nuisance = [_parsed(text, _NUISANCE | _NOISE) for text in flags.get("nuisance", [])]
        if flags.get("trend"):
            self.nuisance.append((nuisance.Polynomial, {"degree": flags["trend"]}))
        self.nuisance += [(nuisance.Indicator, {"name": n}) for n in _indicators(flags) or []]
        self.nuisance += [
            (nuisance.Keplerian, {"period": value(text)}) for text in flags.get("planet", [])
        ]
        if "rotation_period" in flags:
            self._rotate(value(flags["rotation_period"]))

    def _rotate(self, period: Any) -> None:
        rotating = [given for kind, given in self.noise + self.nuisance if kind in _ROTATING]
        if not rotating:
            self.noise.append((noise.Rotation, {"period": period}))
        elif len(rotating) > 1 or "period" in rotating[0]:
            raise ValueError(
                "--rotation-period sets the period of one rotating part that has none. Leave it "
                "out, and give each part its own, as in --noise rotation:period=9.6+-0.5."
            )
        else:
            rotating[0]["period"] = period

    def __call__(self, data: RVData, training: Any = None) -> pm.Model:
        def built(kind: type, arguments: dict[str, Any]) -> Part:
            return kind(**arguments, **({"training": training} if kind is noise.AR else {}))

        scatter = [built(*part) for part in self.noise]
        mean = [built(*part) for part in self.nuisance]
        mean = [nuisance.GaussianProcess(x) if x.role == "noise" else x for x in mean]
        return null_model(data, *(reduce(add, x) if x else None for x in (mean, scatter)))
