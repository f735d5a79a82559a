"""One processor register as a numba value, so that a kernel treats several series at once.

The compiler cannot vectorize a recursion, nor a butterfly that works in place. With one series in
each lane, such a kernel reads as scalar code: lanes add, multiply and mix with plain numbers, and
arrays hold them, or tuples of them. No lane ever affects another.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)


@contextmanager
def _numba_internals() -> Iterator[None]:
    """Marks code that uses private parts of numba, and explains its failure.

    Such code runs only while a kernel is compiled, so a change in numba cannot break the import.
    """
    try:
        yield
    except (AttributeError, ImportError, TypeError) as error:
        raise RuntimeError(
            f"threesd-bayes cannot compile its kernels with numba {numba.__version__}, whose "
            f"internals have changed ({error}). Install numba 0.68, or a newer threesd-bayes."
        ) from error


def _register_bytes() -> int:
    """The size of a vector: that of an AVX-512 register if there are any, and else that of AVX2.

    Vectors wider than the registers would take two each, and spill to memory sooner.
    """
    features = numba.config.CPU_FEATURES
    if features is None:
        with suppress(RuntimeError):  # LLVM cannot list the features of every processor
            features = binding.get_host_cpu_features().flatten()
    return 64 if "+avx512f" in (features or "") else 32


DOUBLES, SINGLES = _register_bytes() // 8, _register_bytes() // 4
"""The number of lanes in float64, and in float32."""

Lane = Any
"""In annotations: a value of type `Lanes`."""

_INDEX = ir.IntType(32)
_ALIGNMENT = 64  # bytes: a cache line, so that no vector straddles two


class Lanes(types.Type):
    """The numba type. A plain number converts to it, by filling every lane."""

    def __init__(self, scalar: types.Float) -> None:
        self.scalar, self.width = scalar, DOUBLES if scalar == types.float64 else SINGLES
        super().__init__(f"Lanes({scalar} x {self.width})")

    @_numba_internals()
    def can_convert_from(self, context: Any, other: Any) -> Any:
        from numba.core.typeconv import Conversion

        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.can_convert_from(context, other) else None


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        scalar = manager.lookup(kind.scalar).get_value_type()
        super().__init__(manager, kind, ir.VectorType(scalar, kind.width))


@lower_cast(types.Number, Lanes)
def _fill(context: Any, builder: Any, source: Any, kind: Lanes, value: Any) -> Any:
    value = context.cast(builder, value, source, kind.scalar)
    first = builder.insert_element(context.get_value_type(kind)(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, kind.width)(None))


def _define(function: Callable, count: int, build: Callable[..., Any]) -> None:
    """Make a function of ``count`` lanes or numbers callable in kernels."""

    def result(*kinds: Any) -> Any:
        kind = next((kind for kind in kinds if isinstance(kind, Lanes)), None)
        fits = kind and all(other == kind or kind.can_convert_from(None, other) for other in kinds)
        return kind(*[kind] * count) if kind and fits else None

    typers = {1: lambda a: result(a), 2: lambda a, b: result(a, b)}
    type_callable(function)(lambda _: typers.get(count, lambda a, b, c: result(a, b, c)))
    lower_builtin(function, *[Lanes] * count)(
        lambda _, builder, __, values: build(builder, *values)
    )


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values, flags=("contract",))


def _llvm(name: str) -> Callable[..., Any]:
    """The code generator for the LLVM intrinsic of this name."""

    @_numba_internals()
    def build(builder: Any, *values: Any) -> Any:
        from numba.core import cgutils

        x = values[0]
        full = f"llvm.{name}.v{x.type.count}{x.type.element.intrinsic_name}"
        kind = ir.FunctionType(x.type, [x.type] * len(values))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), values)

    return build


def _only_in_kernels(name: str) -> Callable[..., Lane]:
    def function(*lanes: Lane) -> Lane:
        raise TypeError(f"{name} takes lanes, which exist only inside a compiled kernel.")

    return function


def _above(builder: Any, a: Any, b: Any = None) -> Any:
    return builder.fcmp_ordered(">", a, a.type(None) if b is None else b)


def _two_to(builder: Any, whole: Any) -> Any:
    """Write a whole number into the exponent of a float64, which has a bias of 1023.

    Adding 2**52 leaves the number in the lowest bits, and a shift by 52 moves it into place.
    """
    bits = ir.VectorType(ir.IntType(64), DOUBLES)
    biased = builder.fadd(whole, whole.type([2.0**52 + 1023] * DOUBLES))
    return builder.bitcast(
        builder.shl(builder.bitcast(biased, bits), bits([52] * DOUBLES)), whole.type
    )


sqrt, log, rint = map(_only_in_kernels, ("sqrt", "log", "rint"))
larger = _only_in_kernels("larger")
pick = _only_in_kernels("pick")
"""``pick(test, a, b)`` is a in the lanes where test is positive, and b in the others."""
fused = _only_in_kernels("fused")
"""``fused(a, b, c)`` is ``a * b + c``, for when it matters which product joins the addition."""
two_to = _only_in_kernels("two_to")
"""Two to a whole power, in float64."""

for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), 2, _arithmetic(_instruction))
    _define(getattr(operator, f"i{_name}"), 2, _arithmetic(_instruction))
_define(operator.neg, 1, _arithmetic("fneg"))
_define(abs, 1, _llvm("fabs"))
_define(sqrt, 1, _llvm("sqrt"))
_define(log, 1, _llvm("log"))
_define(rint, 1, _llvm("rint"))
_define(fused, 3, _llvm("fmuladd"))
_define(larger, 2, lambda builder, a, b: builder.select(_above(builder, a, b), a, b))
_define(pick, 3, lambda builder, test, a, b: builder.select(_above(builder, test), a, b))
_define(two_to, 1, _two_to)


@intrinsic
def some(typing: Any, test: Any) -> Any:
    """Whether any lane is positive."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.bitcast(_above(builder, arguments[0]), ir.IntType(test.width))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(test), generate


def _allocator(cleared: bool) -> Any:
    @intrinsic
    def allocate(typing: Any, shape: Any, like: Any) -> Any:
        kind = types.Array(like, len(shape), "C")

        @_numba_internals()
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            from numba.core import cgutils
            from numba.np.arrayobj import populate_array

            element, lengths = (
                context.get_data_type(like),
                cgutils.unpack_tuple(builder, arguments[0]),
            )
            strides = [context.get_constant(types.intp, context.get_abi_sizeof(element))]
            for length in reversed(lengths):
                strides.insert(0, builder.mul(strides[0], length))
            memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], _ALIGNMENT)
            data = context.nrt.meminfo_data(builder, memory)
            if cleared:
                cgutils.memset(builder, data, strides[0], 0)
            array = context.make_array(kind)(context, builder)
            start = builder.bitcast(data, element.as_pointer())
            populate_array(array, start, lengths, strides[1:], strides[-1], memory)
            return array._getvalue()

        return kind(types.UniTuple(types.intp, len(shape)), like), generate

    return allocate


empty, zeros = _allocator(False), _allocator(True)
"""``zeros(shape, like)``: an array whose elements have the type of ``like``."""


def _places(context: Any, builder: Any, kind: Any, arguments: Any) -> Any:
    """For each lane: its index, whether its member exists, and the address of its number."""
    from numba.core import cgutils

    array, (first, *rest) = context.make_array(kind)(context, builder, arguments[0]), arguments[1:4]
    last = builder.sub(builder.extract_value(array.shape, 0), first.type(1))
    for lane in range(Lanes(kind.dtype).width):
        member = builder.add(first, first.type(lane))
        exists = builder.icmp_signed("<=", member, last)
        index = [builder.select(exists, member, last), *rest]
        yield _INDEX(lane), exists, cgutils.get_item_pointer(context, builder, kind, array, index)


@intrinsic
def gather(typing: Any, array: Any, first: Any, row: Any, column: Any) -> Any:
    """``array[first + lane, row, column]``; the last member stands in for those beyond it."""

    @_numba_internals()
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = context.get_value_type(signature.return_type)(None)
        for lane, _, address in _places(context, builder, array, arguments):
            value = builder.insert_element(value, builder.load(address), lane)
        return value

    return Lanes(array.dtype)(array, types.intp, types.intp, types.intp), generate


@intrinsic
def scatter(typing: Any, array: Any, first: Any, row: Any, column: Any, value: Any) -> Any:
    """The reverse of `gather`, for the members that exist."""

    @_numba_internals()
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for lane, exists, address in _places(context, builder, array, arguments):
            with builder.if_then(exists, likely=True):
                builder.store(builder.extract_element(arguments[4], lane), address)

    return types.void(array, types.intp, types.intp, types.intp, Lanes(array.dtype)), generate


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """A float32 or float64 number in every lane."""
    return Lanes(value)(Lanes(value)), lambda context, builder, signature, arguments: arguments[0]
