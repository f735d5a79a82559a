"""A null model from flags such as ``--noise sho:period=9.6+-0.5,Q=2``."""

import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from operator import add
from typing import Any

import pymc as pm

from threesd_bayes.data import RVData
from threesd_bayes.model import noise, nuisance
from threesd_bayes.model.build import null_model
from threesd_bayes.model.parts import Parameter, Part
from threesd_bayes.model.star import ROTATING, default_indicators, star_model
from threesd_bayes.planets.known import Planet, read_planets

_NOISE = {name.lower(): getattr(noise, name) for name in noise.__all__}
_NUISANCE = {name.lower(): getattr(nuisance, name) for name in nuisance.__all__}
del _NUISANCE["gaussianprocess"]  # written as the name of its kernel
_LISTS = ("harmonics", "window", "partial")

_Named = tuple[type, dict[str, Any]]
"""The class of a part, and its arguments."""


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


def _parsed(text: str, kinds: Mapping[str, type]) -> _Named:
    """A value without a name is the first parameter."""
    word, _, rest = text.partition(":")
    if (kind := kinds.get(re.sub("[-_]", "", word.lower()))) is None:
        raise ValueError(f"Unknown part {word!r}. Choose from {', '.join(kinds)}.")
    return kind, _arguments(text, rest, kind, f"{word}:")


def _arguments(text: str, listing: str, kind: type, prefix: str, *more: str) -> dict[str, Any]:
    """Those of a class, and any ``more``, from the ``listing`` that follows a text's ``prefix``."""
    names = [name for name in (*inspect.signature(kind).parameters, *more) if name != "training"]
    arguments: dict[str, Any] = {}
    for item in filter(None, listing.split(",")):
        name, setting = item.split("=", 1) if "=" in item else (names[0], item)
        if name not in names or name in arguments:
            raise ValueError(
                f"{text!r} repeats {name!r} or has no such parameter. Set each of "
                f"{', '.join(names)} at most once, and join a list with /."
            )
        spotted = kind in (noise.Spots, noise.SharedActivity)
        if name == "indicators":
            arguments[name] = setting.split("/")
        elif "/" in setting.replace("+/-", "") if spotted else name in _LISTS:
            arguments[name] = tuple(map(value, setting.split("/")))
        else:
            arguments[name] = setting if name == "name" else value(setting)
    for name, parameter in inspect.signature(kind).parameters.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise ValueError(f"{prefix[:-1]} needs its {name}. Write {prefix}{name}=...")
    return arguments


def planets_of(flags: Mapping[str, Any]) -> dict[str, Planet]:
    """The known planets of --planets and then of each --planet, by name."""
    if "host" in flags and "planets" not in flags:
        raise ValueError("--host picks a star from a table of planets. Name that with --planets.")
    found = read_planets(flags["planets"], star=flags.get("host")) if "planets" in flags else {}
    for text in flags.get("planet", []):
        arguments = _arguments(text, text, Planet, "--planet ", "name")
        if (name := arguments.pop("name", f"planet{len(found) + 1}")) in found:
            raise ValueError(f"Two planets are named {name!r}. Give each a name of its own.")
        found[name] = Planet(**arguments)
    return found


def from_flags(flags: Mapping[str, Any], trained: bool = False) -> Callable[..., pm.Model]:
    """The function that builds the flags' model for any data, as a model file's ``model`` does.

    It is the star's model with the flags' parts, unless the user describes the noise: by --noise,
    or by a training sample if ``trained``. Even then --star asks for it.
    """
    scatter = [_parsed(text, _NOISE) for text in flags.get("noise", [])]
    mean = [_parsed(text, _NUISANCE | _NOISE) for text in flags.get("nuisance", [])]
    if "trend" in flags:
        mean.append((nuisance.Polynomial, {"degree": flags["trend"]}))
    planets: list[_Named] = [
        (nuisance.Keplerian, _arguments(text, text, nuisance.Keplerian, "--planet "))
        for text in flags.get("planet", [])
    ]
    listed, period = flags.get("indicator", []), flags.get("rotation_period")
    names = [name for name in dict.fromkeys(listed) if name != "none"]
    if period is not None:
        period = False if period.lower() == "none" else value(period)
    rotating = [given for kind, given in scatter + mean if kind in ROTATING]
    if period is not None and rotating and (len(rotating) > 1 or "period" in rotating[0]):
        raise ValueError(
            "--rotation-period sets the period of one rotating part that has none. Leave it "
            "out, and give each part its own, as in --noise rotation:period=9.6+-0.5."
        )
    if "star" in flags or not (scatter or trained):
        only: list[str] | None = [] if "none" in listed else None
        return partial(
            _star,
            mean + planets,
            scatter,
            names,
            rotation_period=period,
            indicators=only,
            activity=flags.get("activity", "auto"),
        )
    if "activity" in flags:
        raise ValueError("--activity is for star_model. Add --star, or leave it out.")

    if period is not None and period is not False:
        if rotating:
            rotating[0]["period"] = period
        else:
            scatter.append((noise.Rotation, {"period": period}))
    mean += [(nuisance.Indicator, {"name": name}) for name in names]
    return partial(_plain, mean + planets, scatter)


def _joined(mean: Sequence[_Named], scatter: Sequence[_Named], training: Any) -> dict[str, Any]:
    """The arguments ``nuisance`` and ``noise``."""

    def built(kind: type, arguments: dict[str, Any]) -> Part:
        return kind(**arguments, **({"training": training} if kind is noise.AR else {}))

    terms = (built(*part) for part in mean)
    parts = {
        "nuisance": [nuisance.GaussianProcess(x) if x.role == "noise" else x for x in terms],
        "noise": [built(*part) for part in scatter],
    }
    return {role: reduce(add, each) if each else None for role, each in parts.items()}


def _plain(
    mean: Sequence[_Named], scatter: Sequence[_Named], data: RVData, training: Any = None
) -> pm.Model:
    return null_model(data, **_joined(mean, scatter, training))


def _star(
    mean: Sequence[_Named],
    scatter: Sequence[_Named],
    more_indicators: Sequence[str],
    data: RVData,
    training: Any = None,
    *,
    rotation_period: Parameter,
    indicators: Sequence[str] | None,
    activity: str,
) -> pm.Model:
    """The last three arguments are keywords, so that a survey's list may set them for each star."""
    if more_indicators:
        first = default_indicators(data) if indicators is None else indicators
        indicators = list(dict.fromkeys([*first, *more_indicators]))
    parts = _joined(mean, scatter, training)
    return star_model(data, rotation_period, indicators, activity=activity, **parts)
