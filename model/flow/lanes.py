"""A numba type that holds one value for each of several time steps, in the processor's vector registers.

With it the kernel reads like scalar code. LLVM splits the vector to fit whatever the processor has.
These functions work only inside compiled code.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16
"""Steps solved together."""
TILE = 8
"""The doubles in a cache line."""

Lanes = Any
"""`WIDTH` doubles. Arithmetic and `<`, `<=`, `>` work lane by lane, and take plain numbers too."""
Mask = Any
"""`WIDTH` truth values."""

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_INT32 = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name=name)


_lanes, _mask = _VectorType(f"Lanes{WIDTH}"), _VectorType(f"Mask{WIDTH}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == _lanes else _BITS)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, _VectorType):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_DOUBLES, None), number, _INT32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT32, WIDTH), None))


def _lanewise(emit: Callable[..., Any], result: Any = _lanes) -> Callable[..., Any]:
    """A compiled function that widens its plain arguments and hands them to `emit`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, value, kind) for value, kind in pairs))

    typings = {
        2: lambda typer, a: (result(a), generate),
        3: lambda typer, a, b: (result(a, b), generate),
        4: lambda typer, a, b, c: (result(a, b, c), generate),
    }
    return _compiled(typings[emit.__code__.co_argcount])


def _compiled(typing: Callable[..., Any]) -> Callable[..., Any]:
    define: Any = intrinsic
    return define(typing)


def _llvm(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(values))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), values
    )


def _give_operator(symbol: Callable[..., Any], emit: Callable[..., Any], result: Any = _lanes) -> None:
    apply = _lanewise(emit, result)

    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if _lanes in (a, b) else None

    overload(symbol, strict=False)(choose)


# "contract" lets a multiplication and an addition fuse. Nothing else is relaxed: NaN must stay NaN.
_FUSE = ("contract",)
_give_operator(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
_give_operator(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FUSE))
_give_operator(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FUSE))
_give_operator(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_give_operator(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), _mask)
_give_operator(operator.le, lambda builder, a, b: builder.fcmp_ordered("<=", a, b), _mask)
_give_operator(operator.gt, lambda builder, a, b: builder.fcmp_ordered(">", a, b), _mask)

spread = _lanewise(lambda builder, a: a)
"""A plain number in every lane."""
sqrt = _lanewise(lambda builder, a: _llvm(builder, "sqrt", a))
absolute = _lanewise(lambda builder, a: _llvm(builder, "fabs", a))
power = _lanewise(lambda builder, a, b: _llvm(builder, "pow", a, b))
with_sign = _lanewise(lambda builder, a, b: _llvm(builder, "copysign", a, b))
where = _lanewise(lambda builder, mask, a, b: builder.select(mask, a, b))
larger = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
"""The larger of two; the second if either is NaN."""
smaller = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
any_lane = _lanewise(
    lambda builder, mask: builder.icmp_unsigned(
        "!=", builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0)
    ),
    types.boolean,
)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Where row `arguments[1]` of the array `arguments[0]` starts, its rows being `WIDTH` long."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _DOUBLES.as_pointer()), [row], source_etype=_DOUBLES)


@_compiled
def load(typer: Any, rows: Any, row: Any) -> Any:
    """One row of a contiguous array of `WIDTH` columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_DOUBLES)

    return _lanes(rows, row), generate


@_compiled
def store(typer: Any, rows: Any, row: Any, value: Any) -> Any:
    """Overwrite one row of a contiguous array of `WIDTH` columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _widen(context, builder, arguments[2], signature.args[2])
        builder.store(lanes, _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(rows, row, value), generate


@_compiled
def transpose_tile(
    typer: Any, source: Any, start: Any, stride: Any, target: Any, target_start: Any, target_stride: Any
) -> Any:
    """Copy a `TILE` × `TILE` square between contiguous arrays, transposed. Starts and strides count doubles."""
    row_type = ir.VectorType(ir.DoubleType(), TILE)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def rows(first: int) -> list[Any]:
            data = context.make_array(signature.args[first])(context, builder, arguments[first]).data
            offset, step = arguments[first + 1 : first + 3]
            places = [builder.add(offset, builder.mul(step, step.type(row))) for row in range(TILE)]
            return [builder.bitcast(builder.gep(data, [place]), row_type.as_pointer()) for place in places]

        def interleave(one: Any, other: Any, half: int) -> Any:
            picks = [half * TILE // 2 + place // 2 + place % 2 * TILE for place in range(TILE)]
            return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(_INT32, TILE), picks))

        tile = [builder.load(address, align=8, typ=row_type) for address in rows(0)]
        for _ in range(TILE.bit_length() - 1):
            tile = [interleave(tile[row // 2], tile[(row + TILE) // 2], row % 2) for row in range(TILE)]
        for row, address in zip(tile, rows(3), strict=True):
            builder.store(row, address, align=8)
        return context.get_dummy_value()

    return types.none(source, types.intp, types.intp, target, types.intp, types.intp), generate
