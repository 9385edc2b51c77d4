"""Eight floats as one value inside a kernel, with exp and log.

A compiler vectorises a sum only if it may reorder it, and the order then follows the processor's
vector width. With a fixed width, and exp and log made of plain arithmetic, a kernel is both
vectorised and the same to the last bit everywhere. Lanes are read from and written to rows of a
C-contiguous 2-D array whose width is `padded`.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from simstudy.compiled.jit import inner, kernel
from simstudy.core.arrays import Array

WIDTH = 8
_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
# log 2 in two parts, the first short enough that its product with an exponent is exact.
_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")
_LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
_ROUNDER = 1.5 * 2.0**52
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _floats(value: float) -> Any:
    return ir.Constant(_FLOATS, [value] * WIDTH)


def _integers(value: int) -> Any:
    return ir.Constant(_INTEGERS, [value] * WIDTH)


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _FLOATS:
        return value
    first = builder.insert_element(_floats(0.0), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def _define_operator(functions: Sequence[Any], instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        kinds = {left, right}
        return _LANES if _LANES in kinds and kinds <= {_LANES, types.float64} else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, value) for value in args))

    for function in functions:
        type_callable(function)(lambda context: typer)
        for pair in ((_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType)):
            lower_builtin(function, *pair)(lower)


_define_operator([operator.add, operator.iadd], "fadd")
_define_operator([operator.sub, operator.isub], "fsub")
_define_operator([operator.mul, operator.imul], "fmul")
_define_operator([operator.truediv], "fdiv")


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, args[0])
    item = cgutils.get_item_pointer(context, builder, kind, array, list(args[1:3]), wraparound=False)
    return builder.bitcast(item, _FLOATS.as_pointer())


def _is_matrix(kind: Any) -> bool:
    return (kind.dtype, kind.ndim, kind.layout) == (types.float64, 2, "C")


@intrinsic
def load(typing: Any, array: Any, row: Any, start: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8, typ=_FLOATS)

    return (_LANES(array, types.intp, types.intp), build) if _is_matrix(array) else None


@intrinsic
def store(typing: Any, array: Any, row: Any, start: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[3], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return (types.none(array, types.intp, types.intp, _LANES), build) if _is_matrix(array) else None


def _emit(build: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, args: build(builder, *args)


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """The same number in every lane."""
    return _LANES(types.float64), _emit(_spread)


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes, in a fixed order."""

    def build(builder: Any, lanes: Any) -> Any:
        parts = [builder.extract_element(lanes, ir.IntType(32)(i)) for i in range(WIDTH)]
        while len(parts) > 1:
            half = len(parts) // 2
            parts = [builder.fadd(parts[i], parts[i + half]) for i in range(half)]
        return parts[0]

    return types.float64(_LANES), _emit(build)


@intrinsic
def if_above(typing: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then if value > limit else otherwise`. Any argument may be one number."""

    def build(builder: Any, *args: Any) -> Any:
        a, b, yes, no = (_spread(builder, arg) for arg in args)
        return builder.select(builder.fcmp_ordered(">", a, b), yes, no)

    kinds = [kind if kind == _LANES else types.float64 for kind in (value, limit, then, otherwise)]
    return _LANES(*kinds), _emit(build)


@intrinsic
def vsqrt(typing: Any, value: Any) -> Any:
    def build(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.sqrt.v8f64"), [x])

    return _LANES(_LANES), _emit(build)


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """Estrin's scheme, whose chain of dependent steps is shorter than Horner's."""
    terms = [_floats(c) for c in coefficients]
    while len(terms) > 1:
        pairs = [builder.fadd(a, builder.fmul(b, x)) for a, b in zip(terms[::2], terms[1::2], strict=False)]
        terms = pairs + terms[2 * len(pairs) :]
        x = builder.fmul(x, x)
    return terms[0]


@intrinsic
def vexp(typing: Any, value: Any) -> Any:
    """exp x = 2^k exp r with |r| <= log(2) / 2, by Taylor's series. x is clipped to ±700."""

    def build(builder: Any, x: Any) -> Any:
        for test, limit in (("<", _floats(-700.0)), (">", _floats(700.0))):
            x = builder.select(builder.fcmp_ordered(test, x, limit), limit, x)
        shifted = builder.fadd(builder.fmul(x, _floats(1 / _LN2_HIGH)), _floats(_ROUNDER))
        k = builder.fsub(shifted, _floats(_ROUNDER))
        r = builder.fsub(x, builder.fmul(k, _floats(_LN2_HIGH)))
        r = builder.fsub(r, builder.fmul(k, _floats(_LN2_LOW)))
        series = _polynomial(builder, r, [1 / math.factorial(j) for j in range(14)])
        bits = builder.shl(builder.add(builder.bitcast(shifted, _INTEGERS), _integers(1023)), _integers(52))
        return builder.fmul(series, builder.bitcast(bits, _FLOATS))

    return _LANES(_LANES), _emit(build)


@intrinsic
def vlog(typing: Any, value: Any) -> Any:
    """log x = k log 2 + 2 atanh((m - 1) / (m + 1)) for x = 2^k m. x must be positive, normal and finite."""

    def build(builder: Any, x: Any) -> Any:
        bits = builder.bitcast(x, _INTEGERS)
        k = builder.ashr(builder.sub(bits, _integers(_SQRT_HALF_BITS)), _integers(52))
        m = builder.bitcast(builder.sub(bits, builder.shl(k, _integers(52))), _FLOATS)
        s = builder.fdiv(builder.fsub(m, _floats(1.0)), builder.fadd(m, _floats(1.0)))
        series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * j + 1) for j in range(11)])
        whole = builder.fmul(builder.sitofp(k, _FLOATS), _floats(_LN2_HIGH + _LN2_LOW))
        return builder.fadd(whole, builder.fmul(s, series))

    return _LANES(_LANES), _emit(build)


@inner
def padded(n: int) -> int:
    return (n + WIDTH - 1) // WIDTH * WIDTH


def pad(values: Array, fill: float = 0.0) -> Array:
    """A copy of a 1-D or 2-D array as a matrix of whole lanes."""
    rows = np.atleast_2d(values)
    out = np.full((rows.shape[0], -(-rows.shape[1] // WIDTH) * WIDTH), fill)
    out[:, : rows.shape[1]] = rows
    return out


@kernel
def _apply(values: Array, logarithm: bool) -> None:
    for i in range(0, values.shape[1], WIDTH):
        x = load(values, 0, i)
        store(values, 0, i, vlog(x) if logarithm else vexp(x))


def exp(values: Array) -> Array:
    """As `np.exp` on a 1-D array, with the same bits on every processor."""
    out = pad(values)
    _apply(out, False)
    return out[0, : len(values)]


def log(values: Array) -> Array:
    """As `np.log` on a 1-D array of positive numbers, with the same bits on every processor."""
    out = pad(values, 1.0)
    _apply(out, True)
    return out[0, : len(values)]
