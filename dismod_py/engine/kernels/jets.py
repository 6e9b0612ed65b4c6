"""The kernels' number type: a truncated Taylor series whose coefficients are SIMD vectors.

A jet of order k stands for x(t) = x_0 + x_1 t + ... + x_k t^k, for LANES rows at once. Code that
is written for jets gives values at order 0, and first and second directional derivatives at
orders 1 and 2. A jet of order 0 is called `Lanes`, and mixes with any other, as floats do.

Operators are emitted as LLVM vector instructions, which LLVM maps to whatever the processor has.
A comparison gives 1.0 or 0.0 in each lane.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
MAX_TERMS = 3

# These exist only inside compiled code.
Jet: TypeAlias = Any
Lanes: TypeAlias = Any
Table: TypeAlias = Any

_INDEX = ir.IntType(64)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(_INDEX, LANES)
_FUSE = ("contract",)

Series: TypeAlias = Sequence[ir.Value]


class JetType(types.Type):
    def __init__(self, order: int) -> None:
        self.order = order
        super().__init__(name=f"Jet{order}")


class TableType(types.Type):
    """An array seen as jets: its last axis is the lanes, and a fourth-to-last the rows."""

    def __init__(self, order: int, terms_stored: int) -> None:
        self.order = order
        self.terms_stored = terms_stored
        super().__init__(name=f"Table{order}of{terms_stored}")


class CellsType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Cells({dtype})")


@register_model(JetType)
class _JetModel(models.PrimitiveModel):
    def __init__(self, manager: Any, jet: JetType) -> None:
        super().__init__(manager, jet, ir.ArrayType(_VECTOR, jet.order + 1))


@register_model(TableType)
class _TableModel(models.StructModel):
    def __init__(self, manager: Any, table: TableType) -> None:
        members = [("data", types.CPointer(types.float64)), ("columns", types.int64)]
        super().__init__(manager, table, members)


@register_model(CellsType)
class _CellsModel(models.StructModel):
    def __init__(self, manager: Any, table: CellsType) -> None:
        members = [("data", types.CPointer(table.dtype)), ("columns", types.int64)]
        super().__init__(manager, table, members)


def _constant(number: float) -> ir.Constant:
    return ir.Constant(_VECTOR, [number] * LANES)


def _unpack(builder: Any, kind: Any, operand: Any) -> Series:
    if isinstance(kind, JetType):
        return [builder.extract_value(operand, k) for k in range(kind.order + 1)]
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), operand, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [0] * LANES)
    return [builder.shuffle_vector(first, first, everywhere)]


def _padded(series: Series, length: int) -> Series:
    return [*series, *[_constant(0.0)] * (length - len(series))]


def _lowering(rule: Callable[..., Series]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        series = [_unpack(builder, *pair) for pair in zip(signature.args, operands, strict=True)]
        return cgutils.pack_array(builder, list(rule(builder, *series)))

    return lower


def _widest(*kinds: Any) -> JetType | None:
    orders = [kind.order for kind in kinds if isinstance(kind, JetType)]
    if orders and all(isinstance(kind, JetType) or kind == types.float64 for kind in kinds):
        return JetType(max(orders))
    return None


def _call(builder: Any, name: str, vector: ir.Value) -> ir.Value:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, [vector])


def _add(builder: Any, x: Series, y: Series) -> Series:
    shared = [builder.fadd(a, b, flags=_FUSE) for a, b in zip(x, y, strict=False)]
    return [*shared, *max(x, y, key=len)[len(shared) :]]


def _negate(builder: Any, x: Series) -> Series:
    return [builder.fneg(a, flags=_FUSE) for a in x]


def _subtract(builder: Any, x: Series, y: Series) -> Series:
    return _add(builder, x, _negate(builder, y))


def _multiply(builder: Any, x: Series, y: Series) -> Series:
    product = []
    for k in range(max(len(x), len(y))):
        pairs = [(x[i], y[k - i]) for i in range(len(x)) if 0 <= k - i < len(y)]
        total, *others = [builder.fmul(a, b, flags=_FUSE) for a, b in pairs]
        for other in others:
            total = builder.fadd(total, other, flags=_FUSE)
        product.append(total)
    return product


def _chain(builder: Any, x: Series, f0: Series, f1: Series, f2: Series) -> Series:
    result = [f0[0], *(_multiply(builder, x[1:], f1) if len(x) > 1 else [])]
    if len(x) > 2:
        bend = _multiply(builder, _multiply(builder, x[1:2], x[1:2]), [_constant(0.5)])
        result[2:] = _add(builder, result[2:], _multiply(builder, bend, f2))
    return result


def _divide(builder: Any, x: Series, y: Series) -> Series:
    if len(x) == len(y) == 1:
        return [builder.fdiv(x[0], y[0])]
    f0 = [builder.fdiv(_constant(1.0), y[0])]
    f1 = _negate(builder, _multiply(builder, f0, f0))
    f2 = _multiply(builder, _multiply(builder, f1, f0), [_constant(-2.0)])
    return _multiply(builder, x, _chain(builder, y, f0, f1, f2))


def _comparison(symbol: str) -> Callable[[Any, Series, Series], Series]:
    def compare(builder: Any, x: Series, y: Series) -> Series:
        # Only "!=" holds for a NaN, as for floats.
        test = builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered
        return [builder.select(test(symbol, x[0], y[0]), _constant(1.0), _constant(0.0))]

    return compare


def _define_binary(function: Any, rule: Callable[..., Series]) -> None:
    type_callable(function)(lambda context: lambda x, y: _widest(x, y))
    for kinds in [(JetType, JetType), (JetType, types.Float), (types.Float, JetType)]:
        lower_builtin(function, *kinds)(_lowering(rule))


for _functions, _rule in [
    ((operator.add, operator.iadd), _add),
    ((operator.sub, operator.isub), _subtract),
    ((operator.mul, operator.imul), _multiply),
    ((operator.truediv,), _divide),
    ((operator.lt,), _comparison("<")),
    ((operator.gt,), _comparison(">")),
    ((operator.ne,), _comparison("!=")),
]:
    for _function in _functions:
        _define_binary(_function, _rule)

type_callable(operator.neg)(lambda context: lambda x: _widest(x))
lower_builtin(operator.neg, JetType)(_lowering(_negate))


@intrinsic
def zero_jet(context: Any, order: Any) -> Any:
    """Zero, of an order known at compile time. Routines take it to learn their number type."""
    if not isinstance(order, types.IntegerLiteral):
        return None
    zeros = [_constant(0.0)] * (order.literal_value + 1)
    return JetType(order.literal_value)(order), lambda _, b, *rest: cgutils.pack_array(b, zeros)


@intrinsic
def spread(context: Any, number: Any) -> Any:
    """A float in every lane."""
    return JetType(0)(types.float64), _lowering(lambda builder, x: x)


@intrinsic
def jet_of(context: Any, zero: Any, x0: Any, x1: Any, x2: Any) -> Any:
    """x0 + x1 t + x2 t^2, to the order of `zero`."""

    def rule(builder: Any, zero: Series, *terms: Series) -> Series:
        return [term[0] for term in terms[: len(zero)]]

    return zero(zero, x0, x1, x2), _lowering(rule)


@intrinsic
def terms_of(context: Any, x: Any) -> Any:
    """The reverse of `jet_of`, with zeros beyond the jet's order."""

    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        series = _padded(_unpack(builder, x, operands[0]), MAX_TERMS)
        terms = [cgutils.pack_array(builder, [term]) for term in series]
        return context.make_tuple(builder, signature.return_type, terms)

    return types.UniTuple(JetType(0), MAX_TERMS)(x), lower


@intrinsic
def lane_sum(context: Any, x: Any) -> Any:
    """The sum of the lanes' values, by halves."""

    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        vector, width = builder.extract_value(operands[0], 0), LANES
        while width := width // 2:
            kind = ir.VectorType(ir.IntType(32), width)
            masks = (ir.Constant(kind, list(range(k, k + width))) for k in (0, width))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, m) for m in masks))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(x), lower


@intrinsic
def with_value(context: Any, x: Any, x0: Any) -> Any:
    """x with another value and the same derivatives."""
    return x(x, x0), _lowering(lambda builder, x, x0: [x0[0], *x[1:]])


@intrinsic
def chain(context: Any, x: Any, f0: Any, f1: Any, f2: Any) -> Any:
    """f(x), from the value and the first two derivatives of f at x_0."""
    return x(x, f0, f1, f2), _lowering(_chain)


@intrinsic
def growth(context: Any, zero: Any, slope: Any) -> Any:
    """exp(slope t), to the order of `zero`."""

    def rule(builder: Any, zero: Series, slope: Series) -> Series:
        bend = _multiply(builder, _multiply(builder, slope, slope), [_constant(0.5)])
        return [_constant(1.0), *slope, *bend][: len(zero)]

    return zero(zero, slope), _lowering(rule)


@intrinsic
def where(context: Any, condition: Any, x: Any, y: Any) -> Any:
    """x in the lanes where `condition` is not zero, and y in the others."""

    def rule(builder: Any, condition: Series, x: Series, y: Series) -> Series:
        mask = builder.fcmp_unordered("!=", condition[0], _constant(0.0))
        length = max(len(x), len(y))
        pairs = zip(_padded(x, length), _padded(y, length), strict=True)
        return [builder.select(mask, a, b) for a, b in pairs]

    return (_widest(x, y) or JetType(0))(condition, x, y), _lowering(rule)


@intrinsic
def any_lane(context: Any, condition: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        mask = builder.fcmp_unordered("!=", builder.extract_value(operands[0], 0), _constant(0.0))
        bits = builder.bitcast(mask, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(condition), lower


@intrinsic
def absolute(context: Any, x: Any) -> Any:
    return JetType(0)(x), _lowering(lambda builder, x: [_call(builder, "fabs", x[0])])


@intrinsic
def square_root(context: Any, x: Any) -> Any:
    return JetType(0)(x), _lowering(lambda builder, x: [_call(builder, "sqrt", x[0])])


@intrinsic
def nearest_whole(context: Any, x: Any) -> Any:
    return JetType(0)(x), _lowering(lambda builder, x: [_call(builder, "rint", x[0])])


@intrinsic
def power_of_two(context: Any, k: Any) -> Any:
    """2^k for whole k from -1022 to 1023."""

    def rule(builder: Any, k: Series) -> Series:
        # Adding 2^52 leaves the biased exponent in the low bits of the significand.
        low_bits = builder.bitcast(builder.fadd(k[0], _constant(2.0**52 + 1023)), _INTEGERS)
        shifted = builder.shl(low_bits, ir.Constant(_INTEGERS, [52] * LANES))
        return [builder.bitcast(shifted, _VECTOR)]

    return JetType(0)(k), _lowering(rule)


def _table_of(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, operands[0])
    table = cgutils.create_struct_proxy(signature.return_type)(context, builder)
    table.data = array.data
    table.columns = builder.extract_value(array.shape, min(signature.args[0].ndim - 1, 1))
    return table._getvalue()


@intrinsic
def lanes(context: Any, array: Any) -> Any:
    """A float array of shape (n, LANES) or (n, m, LANES), as Lanes at [i] or [i, j]."""
    return TableType(0, 1)(array), _table_of


@intrinsic
def jets(context: Any, array: Any, zero: Any) -> Any:
    """A float array of shape (n, m, MAX_TERMS, LANES), as jets like `zero` at [i, j]."""
    return TableType(zero.order, MAX_TERMS)(array, zero), _table_of


@intrinsic
def cells(context: Any, array: Any) -> Any:
    """A vector or matrix at [i] or [i, j]. In a short loop, numba's own care for negative indices
    costs more than the arithmetic."""
    return (CellsType(array.dtype)(array), _table_of) if array.layout == "C" else None


def _cell(context: Any, builder: Any, signature: Any, operands: Any) -> tuple[Any, Any]:
    """The start of a table, and the position of one of its cells."""
    kind, index_kind = signature.args[:2]
    table = cgutils.create_struct_proxy(kind)(context, builder, value=operands[0])
    if isinstance(index_kind, types.BaseTuple):
        parts = zip(cgutils.unpack_tuple(builder, operands[1]), index_kind, strict=True)
        row, column = (context.cast(builder, *part, types.int64) for part in parts)
        return table.data, builder.add(builder.mul(row, table.columns), column)
    return table.data, context.cast(builder, operands[1], index_kind, types.int64)


def _addresses(context: Any, builder: Any, signature: Any, operands: Any) -> Series:
    kind, (data, cell) = signature.args[0], _cell(context, builder, signature, operands)
    first = builder.mul(cell, _INDEX(kind.terms_stored))
    vectors = builder.bitcast(data, _VECTOR.as_pointer())
    return [builder.gep(vectors, [builder.add(first, _INDEX(k))]) for k in range(kind.order + 1)]


@intrinsic
def prefetch(context: Any, table: Any, index: Any) -> Any:
    """Ask for a cell that is needed soon. One outside the table does no harm."""

    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        address = _addresses(context, builder, signature, operands)[0]
        address = builder.bitcast(address, cgutils.voidptr_t)
        flags = [ir.IntType(32)(flag) for flag in (0, 3, 1)]  # to read, near at hand, as data
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in (address, *flags)])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, *flags])
        return context.get_dummy_value()

    return types.none(table, index), lower


@type_callable(operator.getitem)
def _type_of_cell(context: Any) -> Any:
    def typer(table: Any, index: Any) -> Any:
        if isinstance(table, CellsType):
            return table.dtype
        return JetType(table.order) if isinstance(table, TableType) else None

    return typer


@type_callable(operator.setitem)
def _type_of_store(context: Any) -> Any:
    return lambda table, index, x: types.none if isinstance(table, TableType | CellsType) else None


@lower_builtin(operator.getitem, CellsType, types.Any)
def _load_number(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    data, cell = _cell(context, builder, signature, operands)
    return builder.load(builder.gep(data, [cell], inbounds=True))


@lower_builtin(operator.setitem, CellsType, types.Any, types.Any)
def _store_number(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    data, cell = _cell(context, builder, signature, operands)
    number = context.cast(builder, operands[2], signature.args[2], signature.args[0].dtype)
    builder.store(number, builder.gep(data, [cell], inbounds=True))
    return context.get_dummy_value()


@lower_builtin(operator.getitem, TableType, types.Any)
def _load(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    addresses = _addresses(context, builder, signature, operands)
    return cgutils.pack_array(builder, [builder.load(address, align=8) for address in addresses])


@lower_builtin(operator.setitem, TableType, types.Any, types.Any)
def _store(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    addresses = _addresses(context, builder, signature, operands)
    series = _padded(_unpack(builder, signature.args[2], operands[2]), len(addresses))
    for address, vector in zip(addresses, series, strict=True):
        builder.store(vector, address, align=8)
    return context.get_dummy_value()
