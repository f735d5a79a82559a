"""Null models from files or from flags, with the settings that a file brings along."""

import inspect
import runpy
import traceback
from argparse import Namespace
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm

from threesd_bayes.cli.flags import given
from threesd_bayes.cli.parts import from_flags
from threesd_bayes.data import RVData, read_rv
from threesd_bayes.studies.significance import significance


@contextmanager
def _blaming(path: Path | None) -> Iterator[None]:
    """Turn an error in a model file into a message with its line."""
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        if isinstance(error, SyntaxError) and error.filename == str(path):
            raise ValueError(f"{path}, line {error.lineno}: {error.msg}") from error
        if not lines:
            raise
        kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
        raise ValueError(f"{path}, line {lines[-1]}: {kind}{error}") from error


@dataclass(frozen=True)
class Recipe:
    """How to build a null model for any data, how to read them, and how to test them."""

    function: Callable[..., pm.Model]
    path: Path | None = None
    read: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)

    def model(self, data: RVData, training: Any) -> pm.Model:
        parameter = inspect.signature(self.function).parameters.get("training")
        if parameter and training is None and parameter.default is parameter.empty:
            raise ValueError(f"{self.path} needs a training sample. Name it with --training.")
        more = {"training": training} if parameter and training is not None else {}
        with _blaming(self.path):
            model = self.function(data, **more)
        if not isinstance(model, pm.Model):
            raise TypeError(
                f"model(data) in {self.path} must return a pm.Model, not {type(model).__name__}."
            )
        return model


def _settings(path: Path, names: Mapping[str, Any], name: str, taker: Callable) -> Mapping:
    settings = names.get(name, {})
    parameters = inspect.signature(taker).parameters.values()
    known = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    if not isinstance(settings, Mapping):
        raise TypeError(f"{name} in {path} must be a dict of arguments of {taker.__name__}.")
    if unknown := [key for key in settings if key not in known]:
        raise ValueError(
            f"{name} in {path} has the unknown key {unknown[0]!r}. Choose from {', '.join(known)}."
        )
    return settings


def from_file(name: str) -> Recipe:
    """Run a model file."""
    path = Path(name).expanduser().absolute()
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no model file {name}. Name a Python file that defines model(data), or "
            "describe the model with --noise and --nuisance."
        )
    with _blaming(path):
        names = runpy.run_path(str(path))
    if not inspect.isroutine(names.get("model")):
        raise ValueError(f"{path} must define a function model(data) that returns a pm.Model.")
    read = _settings(path, names, "READ", read_rv)
    return Recipe(names["model"], path, read, _settings(path, names, "OPTIONS", significance))


def from_arguments(args: Namespace) -> list[Recipe]:
    """The models of --model, or else the one of the other flags."""
    files, parts = given(args, "file").get("model", []), given(args, "parts")
    if files and parts:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in parts)
        raise ValueError(f"--model gives the whole model. Drop {flags}, or put it in that file.")
    if len(files) > 1 and not getattr(args, "several_models", False):
        raise ValueError("This command takes one --model. For several, use threesd-bayes compare.")
    trained = "training" in given(args, "training")
    return [from_file(file) for file in files] or [Recipe(from_flags(parts, trained))]


def agreed(settings: Sequence[Mapping[str, Any]], overridden: Collection[str]) -> dict[str, Any]:
    """The settings of the model files together, less those that a flag overrides."""
    merged: dict[str, Any] = {}
    for name, setting in (item for each in settings for item in each.items()):
        if name in overridden:
            continue
        if name in merged and not np.array_equal(merged[name], setting):
            raise ValueError(
                f"The model files differ in {name!r}. Make them agree, or use its flag."
            )
        merged[name] = setting
    return merged
