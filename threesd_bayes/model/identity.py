"""Whether two things have the same content, for checkpoints and stored searches.

A `fingerprint` covers values, arrays, tables, PyMC models and functions, and is the same in every
process. It is exact, except for the last bits of a number that was computed: a default prior
scaled to the data differs there between processors, and a job may resume on another.
"""

import copyreg
import dis
import json
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from hashlib import sha256
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from astropy import units as u
from astropy.time import Time
from pymc.logprob.abstract import _logprob
from pymc.step_methods.compound import BlockedStep, CompoundStep
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, Op, Variable
from pytensor.scalar import ScalarOp

from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.model.graph.internals import MeasurableOp, RandomType, toposort
from threesd_bayes.model.graph.marks import Built, Shared
from threesd_bayes.model.graph.printing import TYPED_DECIMALS, is_typed

_ROUNDING = 1e-7
"""The relative change of a computed number that is put down to the processor. The elements of a
fitted planet were seen to move by 3e-9 with another BLAS."""
_LARGE = 100.0
"""Above this a number may be a time, so its slack grows no further: 1e-5 d is a second."""
_LAST_BITS = 1e-14
"""The least relative slack of a computed number, however large."""
_MOST_LISTED, _PROJECTIONS, _ARRAY_ROUNDING = 16, 2, 1e-12
"""A longer array is known by sums with fixed random weights, to this share of its largest value."""
_FITTED_ROUNDING = 1e-4
"""The same share for a computed array in a model, whose values count as no larger than 1. It may
be the phases at a fitted period, whose sums were seen to move by 2e-6 radians."""
_IMMUTABLE = 1 << 8
"""The flag of a class that is written in C."""
_INSTALLED = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]),
)


@dataclass(frozen=True)
class Fingerprint:
    """The content of some value. ``str`` gives a text that `parse` reads back."""

    digest: str
    """Of everything but the fractional numbers."""
    numbers: tuple[tuple[float, float], ...]
    """Each of those, with the change that rounding could explain: 0 if it was typed."""

    def matches(self, other: "Fingerprint") -> bool:
        """Whether the two values are the same."""
        return self.digest == other.digest and all(
            abs(a - b) <= max(slack_a, slack_b)
            for (a, slack_a), (b, slack_b) in zip(self.numbers, other.numbers, strict=True)
        )

    def __str__(self) -> str:
        return json.dumps([self.digest, self.numbers], separators=(",", ":"))

    @classmethod
    def parse(cls, text: str) -> Self:
        """The inverse of ``str``."""
        digest, numbers = json.loads(text)
        return cls(digest, tuple(map(tuple, numbers)))


def fingerprint(value: Any) -> Fingerprint:
    """Of any value.

    A function is known by its code, constants, defaults and closure. A user's is also known by the
    globals that it uses, and so on in turn. What a function reads from a file is not seen.
    """
    return _Reader().read(value)


def variable_fingerprints(model: pm.Model) -> dict[str, Fingerprint]:
    """Of each variable of a model, in which the others count only by their names."""
    named = _variables(model)
    return {
        x.name: _Reader({other: other.name for other in named if other is not x}).read(
            _definition(model, x)
        )
        for x in named
    }


def _variables(model: pm.Model) -> list[Variable]:
    return [*model.free_RVs, *model.observed_RVs, *model.potentials, *model.deterministics]


def _definition(model: pm.Model, variable: Variable) -> tuple:
    observed = model.rvs_to_values[variable] if variable in model.observed_RVs else None
    how = model.rvs_to_transforms.get(variable), model.rvs_to_initial_values.get(variable)
    return variable.name, variable in model.potentials, variable, observed, *how


@dataclass(frozen=True)
class _InModel:
    """An array of a model's graph."""

    array: Array


class _Reader:
    """Walks through one value. An object that it meets again counts by its place in the walk."""

    def __init__(self, known: Mapping[Variable, Any] | None = None) -> None:
        self._hash, self._variables = sha256(), dict(known or {})
        self._numbers: list[tuple[float, float]] = []
        self._seen: dict[int, tuple[int, Any]] = {}

    def read(self, value: Any) -> Fingerprint:
        # A stack of iterators, since a chain of objects can be deeper than Python may recurse.
        stack, end = [iter([value])], object()
        while stack:
            if (item := next(stack[-1], end)) is end:
                stack.pop()
                self._write(")")
            elif (parts := self._parts(item)) is not None:
                stack.append(iter(parts))
                self._write("(")
        return Fingerprint(self._hash.hexdigest(), tuple(self._numbers))

    def _write(self, content: str | bytes) -> None:
        raw = content.encode(errors="surrogatepass") if isinstance(content, str) else content
        self._hash.update(b"%d:" % len(raw) + raw)

    def _parts(self, value: Any) -> Any:
        """What a value is made of, in a fixed order; or None, once a plain one is recorded."""
        match value:
            case np.generic() if value.dtype.kind in "biufU" and value.dtype != np.longdouble:
                return self._parts(value.item())
            case float():
                return self._number(value)
            case None | int() | complex() | str() | bytes():
                return self._write(repr(value))
            case np.ma.MaskedArray():
                return _unit(value), np.ma.getmaskarray(value), np.asarray(value.compressed())
            case np.ndarray() if _unit(value):
                return _unit(value), np.asarray(value)
            case np.ndarray():
                return self._array(np.asarray(value))
            case _InModel(array):
                computed = array.dtype.kind == "f" and (array != array.round(TYPED_DECIMALS)).any()
                return self._array(array, _FITTED_ROUNDING if computed else 0.0)
            case tuple():
                return value
            case Variable():
                return self._graph(value)
            case CodeType():
                return _instructions(value)
            case Op():
                return _operation(value)
            case Fingerprint():
                self._numbers += value.numbers
                return self._write(value.digest)
        if id(value) in self._seen:
            return self._write(f"again {self._seen[id(value)][0]}")
        self._seen[id(value)] = len(self._seen), value  # held, so that no other takes its id
        return _content(value)

    def _number(self, value: float) -> None:
        if not np.isfinite(value) or (value.is_integer() and is_typed(value)):
            return self._write(repr(int(value) if np.isfinite(value) else value))
        slack = max(_ROUNDING * min(abs(value), _LARGE), _LAST_BITS * abs(value))
        self._write("number")
        self._numbers.append((value, 0.0 if is_typed(value) else slack))

    def _array(self, array: Array, rounding: float = 0.0) -> Any:
        self._write(f"array {array.shape}")
        if array.dtype.kind not in "biuf" or array.size <= _MOST_LISTED:
            return array.ravel().tolist()
        if array.dtype.kind != "f":
            return self._write(array.astype("<i8").tobytes())
        values = array.astype(float).ravel()
        for special in (np.isnan, np.isposinf, np.isneginf):
            self._write(np.flatnonzero(special(values)).tobytes())
        values = np.where(np.isfinite(values), values, 0)
        rng, size = np.random.RandomState(0), float(np.abs(values).max())
        slack = max(_ARRAY_ROUNDING * size, rounding * min(size, 1))
        for _ in range(_PROJECTIONS):  # RandomState's stream is the same in every NumPy
            self._numbers.append((float((rng.standard_normal(len(values)) * values).sum()), slack))
        return None

    def _graph(self, variable: Variable) -> Iterator[Any]:
        """Each operation behind a variable that has not been read yet, after its inputs."""
        known = self._variables
        for node in toposort([variable], blockers=list(known)):
            if all(output in known for output in node.outputs):
                continue
            yield node.op, *map(self._reference, node.inputs)
            for output in node.outputs:
                known.setdefault(output, len(known))
        yield self._reference(variable)

    def _reference(self, variable: Variable) -> Any:
        if isinstance(variable.type, RandomType):
            return "random state"  # which every run seeds afresh
        if isinstance(variable, Constant):
            meaning = getattr(variable.tag, "meaning", None)
            # How a model was built is no part of it.
            data = _InModel(x) if isinstance(x := variable.data, np.ndarray) else x
            return "constant", data, "built" if isinstance(meaning, Built | Shared) else meaning
        if isinstance(variable, SharedVariable):
            return "data", variable.name, variable.get_value(borrow=True)
        place = self._variables.setdefault(variable, len(self._variables))
        return place if variable.owner else (place, variable.name)


def _operation(op: Op) -> tuple:
    """An operator without what it caches when it runs."""
    if hasattr(op, "inner_outputs"):
        own = [fingerprint((op.inner_inputs, op.inner_outputs)), getattr(op, "info", None)]
    elif hasattr(op, "__props__"):
        own = [getattr(op, name) for name in op.__props__]
    else:
        own = [getattr(op, "o_type", None)] if isinstance(op, ScalarOp) else [vars(op)]
    # A CustomDist keeps its density in PyMC's table, and not in its operator.
    density = _logprob.dispatch(type(op)) if isinstance(op, MeasurableOp) else None
    return type(op), density, *own


def _content(value: Any) -> Any:
    """The parts of anything that is no number, text, array or graph."""
    match value:
        case list():
            return value
        case Set():
            return "set", *sorted(value, key=_order)
        case pd.DataFrame():
            return "table", value.index, value.columns, value.to_numpy()
        case pd.Series():
            return "series", value.index, value.to_numpy()
        case pd.Index():
            return "index", value.to_numpy()
        case xr.DataArray() | xr.Dataset():
            return "labelled", value.to_dict(data="array")
        case Mapping():
            return "mapping", *sorted(value.items(), key=lambda item: _order(item[0]))
        case Time():
            return "time", value.scale, value.jd1, value.jd2
        case RVData():
            errors = value.indicator_errors
            series = (
                value.time,
                value.rv,
                value.rv_err,
                *value.indicators.values(),
                *errors.values(),
            )
            exact = [None if x is None else sha256(x.tobytes()).digest() for x in series]
            return "velocities", exact, value.instrument, list(value.indicators), list(errors)
        case pm.Model():
            return "model", dict(value.coords), *(_definition(value, x) for x in _variables(value))
        case BlockedStep():  # a step method of pm.sample, by the call that made it
            arguments, keywords = value.__getnewargs_ex__()
            return type(value), arguments, keywords | {"rng": None}  # pm.sample seeds it
        case CompoundStep():
            return value.methods
        case u.UnitBase():
            return "unit", str(value)
        case ModuleType():
            return "module", value.__name__
        case FunctionType():
            return _function(value)
        case MethodType():
            return value.__func__, value.__self__
        case type():
            return _class(value)
        case property() | cached_property() | staticmethod() | classmethod():
            return [getattr(value, name, None) for name in ("fget", "func", "__func__")]
    return _instance(value)


def _unit(array: Array) -> str:
    """Of a Quantity, or of a column of astropy's."""
    return str(unit) if (unit := getattr(array, "unit", None)) is not None else ""


def _order(key: Any) -> str:
    return repr(key) if isinstance(key, str | int) else str(fingerprint(key))


def _is_installed(file: str | None) -> bool:
    """Whether code is a library's. Its globals are caches and registries, and not inputs."""
    return file is not None and (file.startswith(_INSTALLED) or "site-packages" in Path(file).parts)


def _is_library(module: ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":
        return False
    built_in = module.__name__ in sys.builtin_module_names
    return built_in or _is_installed(getattr(module, "__file__", None))


def _instructions(code: CodeType) -> list[Any]:
    """What code does, without its name, file, lines or docstring."""
    count = code.co_argcount + code.co_kwonlyargcount
    steps = [
        (step.opname, code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval)
        for step in dis.get_instructions(code)
    ]
    return [code.co_argcount, code.co_varnames[:count], code.co_exceptiontable, *steps]


def _names(code: CodeType, *operations: str) -> list[str]:
    """The operands of some operations, also in the functions that this code defines."""
    names = [step.argval for step in dis.get_instructions(code) if step.opname in operations]
    inner = (x for x in code.co_consts if isinstance(x, CodeType))
    return sorted({*names, *(name for x in inner for name in _names(x, *operations))})


def _function(function: FunctionType) -> Iterator[Any]:
    code, used = function.__code__, {}
    yield code, function.__defaults__, function.__kwdefaults__
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # a variable that has no value yet
            used[name] = cell.cell_contents
    scope = function.__globals__
    if _is_library(sys.modules.get(scope.get("__name__", ""))):
        yield from (scope["__name__"], code.co_qualname, used)
        return
    used |= {n: scope[n] for n in _names(code, "LOAD_GLOBAL", "LOAD_NAME") if n in scope}
    for name in filter(None, _names(code, "IMPORT_NAME")):
        top = name.partition(".")[0]
        with suppress(ImportError, ValueError):
            if (spec := find_spec(top)) and spec.has_location and not _is_installed(spec.origin):
                used |= {f"import {each}": import_module(each) for each in (top, name)}
    yield used, vars(function)

    # Of a user's own module, only what the code may look up there.
    attributes = _names(code, "LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM")
    modules = [x for x in used.values() if isinstance(x, ModuleType)]
    for module in modules:
        if not _is_library(module):
            yield (
                found := {name: vars(module)[name] for name in attributes if name in vars(module)}
            )
            modules += [x for x in found.values() if isinstance(x, ModuleType) and x not in modules]


def _class(kind: type) -> tuple:
    """A library's class by its name. A user's, or one made at run time, by what it defines."""
    module = sys.modules.get(kind.__module__)
    if _is_library(module) and (
        kind.__flags__ & _IMMUTABLE or getattr(module, kind.__name__, None) is kind
    ):
        return kind.__module__, kind.__qualname__
    own = {
        name: x
        for name, x in vars(kind).items()
        if isinstance(x, FunctionType) or not name.startswith(("__", "_abc_"))
    }
    return kind.__name__, kind.__bases__, own


def _uncached(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    cached = {name for name in state if isinstance(getattr(kind, str(name), None), cached_property)}
    return {name: x for name, x in state.items() if name not in cached}


def _instance(value: Any) -> tuple:
    kind = type(value)
    if value is np.random.mtrand._rand:
        return ("NumPy's global random state",)  # which SciPy's distributions hold
    if _is_library(sys.modules.get(kind.__module__)):
        if is_dataclass(value):
            return kind, *(getattr(value, field.name) for field in fields(value) if field.init)
        if (wrapped := getattr(value, "__wrapped__", None)) is not None:  # cached, or compiled
            return kind, wrapped
    try:
        reduced: Any = copyreg.dispatch_table.get(kind, lambda x: x.__reduce_ex__(4))(value)
    except Exception:  # a lock or an open file, which has no content of its own
        return (kind,)
    if isinstance(reduced, str):
        return kind, getattr(value, "__module__", None), reduced
    call, state, items = reduced[:2], reduced[2] if reduced[2:] else None, reduced[3:5]
    state = (_uncached(kind, state) or None) if isinstance(state, dict) else state
    return kind, call, state, [list(x) for x in items if x is not None]
