"""Teaches Numba the `Lanes` type, by mapping each of its operations to LLVM vector code."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

_COUNT = 16
_INT32 = ir.IntType(32)
_ELEMENTS = {
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
    types.uint32: _INT32,
    types.boolean: ir.IntType(1),
}
# Operator: the builder's method for floats, and for integers or masks.
_ARITHMETIC = {
    operator.add: ("fadd", "add"),
    operator.sub: ("fsub", "sub"),
    operator.mul: ("fmul", "mul"),
    operator.truediv: ("fdiv", ""),
    operator.and_: ("", "and_"),
    operator.or_: ("", "or_"),
    operator.lshift: ("", "shl"),
    operator.rshift: ("", "lshr"),
}
_COMPARISONS = {
    operator.lt: "<",
    operator.le: "<=",
    operator.gt: ">",
    operator.ge: ">=",
    operator.eq: "==",
}


class LanesType(types.Type):
    """Sixteen numbers of one type."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, _vector(lanes.dtype))


def _vector(dtype: Any) -> Any:
    return ir.VectorType(_ELEMENTS[dtype], _COUNT)


def _indices(values: Any) -> Any:
    return ir.Constant(ir.VectorType(_INT32, len(values)), list(values))


def _first_lanes(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, LanesType)), None)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, lanes: LanesType) -> Any:
    if isinstance(kind, LanesType):
        return value
    empty = ir.Constant(_vector(lanes.dtype), ir.Undefined)
    scalar = context.cast(builder, value, kind, lanes.dtype)
    single = builder.insert_element(empty, scalar, _INT32(0))
    return builder.shuffle_vector(single, empty, _indices([0] * _COUNT))


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    lanes = _first_lanes(*kinds)
    return [_broadcast(context, builder, *pair, lanes) for pair in zip(values, kinds, strict=True)]


def _pointer(context: Any, builder: Any, kinds: Any, values: Any, size: int, down: int = 0) -> Any:
    """Address `size` elements from `array[row + down, column]`, checked if Numba checks bounds."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    row, column = (context.cast(builder, values[i], kinds[i], types.intp) for i in (1, 2))
    row = builder.add(row, row.type(down))
    rows, columns = cgutils.unpack_tuple(builder, array.shape)
    if context.enable_boundscheck:
        last = builder.add(column, column.type(size - 1))
        for index, length in ((row, rows), (column, columns), (last, columns)):
            cgutils.do_boundscheck(context, builder, index, length)
    element = builder.gep(array.data, [builder.add(builder.mul(row, columns), column)])
    return builder.bitcast(element, ir.VectorType(_ELEMENTS[kinds[0].dtype], size).as_pointer())


def _is_matrix(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.ndim == 2 and kind.layout == "C"


def _define(
    function: Any, typer: Callable[..., Any], emit: Callable[..., Any], *match: Any
) -> None:
    type_callable(function)(lambda context: typer)
    for pattern in match or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *pattern)(emit)


def _define_binary(function: Any, emit: Callable[..., Any], gives_mask: bool = False) -> None:
    def typer(first: Any, second: Any) -> Any:
        lanes = _first_lanes(first, second)
        if lanes and all(kind == lanes or kind in types.number_domain for kind in (first, second)):
            return LanesType(types.boolean) if gives_mask else lanes
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_float = isinstance(_first_lanes(*signature.args).dtype, types.Float)
        return emit(builder, is_float, *_operands(context, builder, signature.args, values))

    patterns = (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)
    _define(function, typer, lower, *patterns)


def _define_unary(function: Any, result: Callable[[Any], Any], emit: Callable[..., Any]) -> None:
    _define(
        function,
        lambda values: result(values) if isinstance(values, LanesType) else None,
        lambda context, builder, signature, values: emit(builder, values[0]),
        (LanesType,),
    )


def _arithmetic(for_floats: str, for_integers: str) -> Callable[..., Any]:
    def emit(builder: Any, is_float: bool, first: Any, second: Any) -> Any:
        if is_float:
            return getattr(builder, for_floats)(first, second, flags=["contract"])
        return getattr(builder, for_integers)(first, second)

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, is_float: bool, first: Any, second: Any) -> Any:
        return (builder.fcmp_ordered if is_float else builder.icmp_unsigned)(sign, first, second)

    return emit


def _extreme(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, is_float: bool, first: Any, second: Any) -> Any:
        return builder.select(_comparison(sign)(builder, is_float, first, second), first, second)

    return emit


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, values: Any) -> Any:
        full_name = f"llvm.{name}.v{_COUNT}{values.type.element.intrinsic_name}"
        kind = ir.FunctionType(values.type, [values.type])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, full_name), [values]
        )

    return emit


def _conversion(dtype: Any) -> Callable[..., Any]:
    def emit(builder: Any, values: Any) -> Any:
        target = _vector(dtype)
        if values.type == target:
            return values
        if values.type.element == _INT32:
            return builder.sitofp(values, target)
        return (builder.fpext if dtype == types.float64 else builder.fptrunc)(values, target)

    return emit


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, values: Any) -> Any:
        while (half := values.type.count // 2) >= 1:
            low = builder.shuffle_vector(values, values, _indices(range(half)))
            high = builder.shuffle_vector(values, values, _indices(range(half, 2 * half)))
            values = combine(builder, True, low, high)
        return builder.extract_element(values, _INT32(0))

    return emit


def _running_maximum(direction: int) -> Callable[..., Any]:
    def emit(builder: Any, values: Any) -> Any:
        for distance in (1, 2, 4, 8):
            sources = [min(max(i + direction * distance, 0), _COUNT - 1) for i in range(_COUNT)]
            moved = builder.shuffle_vector(values, values, _indices(sources))
            values = _extreme(">")(builder, True, values, moved)
        return values

    return emit


def _emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_pointer(context, builder, signature.args, values, _COUNT), align=1)


def _emit_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[3], _pointer(context, builder, signature.args, values, _COUNT), align=1)
    return context.get_dummy_value()


def _emit_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = builder.bitcast(
        _pointer(context, builder, signature.args, values, 1), cgutils.voidptr_t
    )
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, _INT32(0), _INT32(2), _INT32(1)])  # to read, into L2, data
    return context.get_dummy_value()


def _emit_splat(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _broadcast(context, builder, values[0], signature.args[0], signature.return_type)


def _emit_where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.select(values[0], *_operands(context, builder, signature.args[1:], values[1:]))


def _emit_transpose(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kinds = signature.args
    rows = [
        builder.load(_pointer(context, builder, kinds[:3], values[:3], 8, row), align=1)
        for row in range(8)
    ]
    for row, vector in enumerate(_transposed(builder, rows)):
        builder.store(vector, _pointer(context, builder, kinds[3:], values[3:], 8, row), align=1)
    return context.get_dummy_value()


def _emit_gather(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kinds = signature.args
    traces, starts = (context.make_array(kinds[i])(context, builder, values[i]) for i in (1, 2))
    shift = context.cast(builder, values[3], kinds[3], types.int64)
    place_kinds = (kinds[0], types.int64, types.int64)
    rows = []
    for lane in range(_COUNT):
        trace = builder.load(builder.gep(traces.data, [_INT32(lane)]))
        start = builder.load(builder.gep(starts.data, [_INT32(lane)]))
        place = (values[0], trace, builder.add(start, shift))
        words = builder.load(_pointer(context, builder, place_kinds, place, _COUNT), align=1)
        rows.append(builder.bitcast(words, _vector(types.float32)))
    target_kinds = (*kinds[4:], types.int64)
    target = (*values[4:], shift.type(0))
    for row, vector in enumerate(_transposed(builder, rows)):
        pointer = _pointer(context, builder, target_kinds, target, _COUNT, row)
        builder.store(vector, pointer, align=1)
    return context.get_dummy_value()


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Eklundh's (1972) transpose: round `size` swaps the off-diagonal blocks of that size."""
    count = len(rows)
    rows = list(rows)
    for size in (size for size in (1, 2, 4, 8) if size < count):
        upper = _indices([count + i - size if i & size else i for i in range(count)])
        lower = _indices([count + i if i & size else i + size for i in range(count)])
        for row in (row for row in range(count) if not row & size):
            pair = rows[row], rows[row + size]
            rows[row] = builder.shuffle_vector(*pair, upper)
            rows[row + size] = builder.shuffle_vector(*pair, lower)
    return rows


def register(names: dict[str, Any]) -> None:
    """Give the functions in `names`, and the operators, their compiled forms."""
    floats = LanesType(types.float32)
    for function, methods in _ARITHMETIC.items():
        _define_binary(function, _arithmetic(*methods))
    for comparison, sign in _COMPARISONS.items():
        _define_binary(comparison, _comparison(sign), gives_mask=True)
    _define_binary(names["larger"], _extreme(">"))
    _define_binary(names["smaller"], _extreme("<"))
    for name, intrinsic in (("magnitude", "fabs"), ("root", "sqrt"), ("swap_bytes", "bswap")):
        _define_unary(names[name], lambda lanes: lanes, _intrinsic(intrinsic))
    for name, combine in (("total", _arithmetic("fadd", "")), ("largest", _extreme(">"))):
        _define_unary(names[name], lambda lanes: lanes.dtype, _reduction(combine))
    for name, direction in (("largest_up_to", -1), ("largest_from", 1)):
        _define_unary(names[name], lambda lanes: lanes, _running_maximum(direction))
    _define_unary(names["to_float32"], lambda _: floats, _conversion(types.float32))
    _define_unary(
        names["to_float64"], lambda _: LanesType(types.float64), _conversion(types.float64)
    )
    _define_unary(
        names["bits_of"],
        lambda _: LanesType(types.uint32),
        lambda builder, values: builder.bitcast(values, _vector(types.uint32)),
    )
    _define_unary(
        names["from_bits"],
        lambda _: floats,
        lambda builder, values: builder.bitcast(values, _vector(types.float32)),
    )
    _define(
        names["load"],
        lambda array, row, column: LanesType(array.dtype) if _is_matrix(array) else None,
        _emit_load,
    )
    _define(
        names["store"],
        lambda array, row, column, values: (
            types.none if _is_matrix(array) and values == LanesType(array.dtype) else None
        ),
        _emit_store,
    )
    _define(names["prefetch"], lambda array, row, column: types.none, _emit_prefetch)
    _define(names["splat"], lambda value: floats, _emit_splat)
    _define(
        names["lane_numbers"],
        lambda: floats,
        lambda *_: ir.Constant(_vector(types.float32), [float(i) for i in range(_COUNT)]),
        (),
    )
    _define(names["where"], lambda mask, first, second: _first_lanes(first, second), _emit_where)
    _define(
        names["transpose_block"],
        lambda source, row, column, target, to_row, to_column: (
            types.none if _is_matrix(source) and _is_matrix(target) else None
        ),
        _emit_transpose,
    )
    indices = types.Array(types.int64, 1, "C")
    _define(
        names["gather_words"],
        lambda words, traces, starts, shift, tile, sample: (
            types.none
            if _is_matrix(words) and _is_matrix(tile) and traces == starts == indices
            else None
        ),
        _emit_gather,
    )
