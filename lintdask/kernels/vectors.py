"""Several numbers that a kernel works on at once, with the processor's vector instructions.

`load(array, index, 8)` gives a vector of eight. Arithmetic and comparisons work on each number of
it, and a plain number beside a vector stands for so many copies. The bits are those that a loop
over the numbers would give, on every processor: LLVM cuts a vector up to suit the registers.

LLVM's own vectoriser does not serve the hottest loops. It takes one register's worth at a time, and
then each step of a long formula waits for the last. It is also slow to compile.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .instructions import instruction

_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
_DOUBLE = ir.DoubleType()


class Vector(types.Type):
    """Numba's type for `width` float64, int64, uint64 or booleans."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(f"Vector({dtype}, {width})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        number = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, kind.width))


# ---- Treating vectors and plain numbers alike ----


def common_type(*kinds: Any) -> Any:
    """Return the type in which some operands are combined: their vector's, or else float64."""
    return next((kind for kind in kinds if isinstance(kind, Vector)), types.float64)


def with_dtype(kind: Any, dtype: Any) -> Any:
    """Return the type that has as many numbers as `kind`, but of another type."""
    return Vector(dtype, kind.width) if isinstance(kind, Vector) else dtype


def converted(target: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """Return a value as the `wanted` type. A plain number is copied into all of a vector."""
    if isinstance(given, Vector) or not isinstance(wanted, Vector):
        return target.cast(builder, value, given, wanted)
    number = target.cast(builder, value, given, wanted.dtype)
    undefined = ir.Constant(target.get_value_type(wanted), ir.Undefined)
    first = builder.insert_element(undefined, number, _INT32(0))
    return _shuffled(builder, first, first, [0] * wanted.width)


def _shuffled(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    """Return the numbers at the places `order` of two vectors, end to end."""
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT32, len(order)), order))


# ---- Operators ----


def _define(symbol: Callable[..., Any], compares: bool = False, **emitters: Any) -> None:
    """Give vectors an operator. `emitters` has what writes it, by the name of the numbers' type."""

    @type_callable(symbol)
    def typing(context: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            kind = common_type(a, b)
            if not isinstance(kind, Vector) or kind.dtype.name not in emitters:
                return None
            return with_dtype(kind, types.boolean) if compares else kind

        return result

    @lower_builtin(symbol, Vector, Vector)
    @lower_builtin(symbol, Vector, types.Number)
    @lower_builtin(symbol, types.Number, Vector)
    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = common_type(*signature.args)
        both = [converted(target, builder, *each, kind) for each in zip(args, signature.args)]
        return emitters[kind.dtype.name](builder, *both)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


_B = ir.IRBuilder
_define(operator.add, float64=_B.fadd, int64=_B.add, uint64=_B.add)
_define(operator.sub, float64=_B.fsub, int64=_B.sub, uint64=_B.sub)
_define(operator.mul, float64=_B.fmul)
_define(operator.truediv, float64=_B.fdiv)
_define(operator.and_, int64=_B.and_, uint64=_B.and_, bool=_B.and_)
_define(operator.or_, int64=_B.or_, uint64=_B.or_, bool=_B.or_)
_define(operator.xor, int64=_B.xor, uint64=_B.xor)
_define(operator.lshift, int64=_B.shl, uint64=_B.shl)
_define(operator.rshift, int64=_B.ashr, uint64=_B.lshr)
_define(operator.lt, compares=True, float64=_comparison("<"))
_define(operator.le, compares=True, float64=_comparison("<="))
_define(operator.gt, compares=True, float64=_comparison(">"))
_define(operator.ge, compares=True, float64=_comparison(">="))


# ---- Getting them from arrays, and back ----
# The arrays are C-ordered. An index has a number for each axis, or one that counts through the
# whole array. None is checked, and none may be negative.


def _address(target: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, Any]:
    """Return an array's data, and how many numbers lie before the item at an index."""
    kind, index_kind = signature.args[:2]
    assert kind.layout == "C", f"{kind} is not C-ordered"
    array = target.make_array(kind)(target, builder, args[0])
    if isinstance(index_kind, types.Integer):
        return array, target.cast(builder, args[1], index_kind, types.int64)
    offset = _INT64(0)
    for axis, own in enumerate(index_kind):
        index = target.cast(builder, builder.extract_value(args[1], axis), own, types.int64)
        offset = builder.add(builder.mul(offset, builder.extract_value(array.shape, axis)), index)
    return array, offset


def _as_vector(builder: Any, data: Any, offset: Any, number: Any, width: int) -> Any:
    """Return the address of an item, as that of a vector."""
    return builder.bitcast(builder.gep(data, [offset]), ir.VectorType(number, width).as_pointer())


def _loader(array: Any, index: Any, width: Any, guarded: bool) -> Any:
    if not isinstance(width, types.IntegerLiteral):
        return None
    count = width.literal_value
    dtype = types.float64 if array.dtype == types.float32 else array.dtype

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        given, offset = _address(target, builder, signature, args)
        number = target.get_data_type(array.dtype)
        size = array.dtype.bitwidth // 8
        address = _as_vector(builder, given.data, offset, number, count)
        if guarded:
            # At the end of the array, what is left of it is copied into zeros.
            left = builder.sub(given.nitems, offset)
            is_short = builder.icmp_signed("<", left, _INT64(count))
            spare = cgutils.alloca_once(builder, ir.VectorType(number, count))
            with builder.if_then(is_short, likely=False):
                builder.store(ir.Constant(ir.VectorType(number, count), None), spare)
                cgutils.raw_memcpy(builder, spare, address, left, size)
            address = builder.select(is_short, spare, address)
        loaded = builder.load(address, align=size)
        if array.dtype == types.float32:
            return builder.fpext(loaded, ir.VectorType(_DOUBLE, count))
        return loaded

    return Vector(dtype, count)(array, index, width), generate


@instruction
def load(context: Any, array: Any, index: Any, width: Any) -> Any:
    """Return the `width` numbers from an index on. float32 becomes float64."""
    return _loader(array, index, width, guarded=False)


@instruction
def load_up_to_end(context: Any, array: Any, index: Any, width: Any) -> Any:
    """As `load`, for an array without room to spare. Beyond its very last number, it gives 0."""
    return _loader(array, index, width, guarded=True)


@instruction
def load_pairs(context: Any, array: Any, index: Any, steps: Any) -> Any:
    """Return two vectors: the float64 at these `steps` from an index, and those just after them."""
    kind = Vector(types.float64, steps.width)

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        given, offset = _address(target, builder, signature, args)
        origin = builder.gep(given.data, [offset])
        parts = []
        for i in range(steps.width):
            step = builder.extract_element(args[2], _INT32(i))
            parts.append(builder.load(_as_vector(builder, origin, step, _DOUBLE, 2), align=8))
        # Neighbours are joined again and again, until one vector holds all the pairs.
        while len(parts) > 1:
            order = list(range(2 * parts[0].type.count))
            parts = [_shuffled(builder, a, b, order) for a, b in zip(parts[::2], parts[1::2])]
        orders = [list(range(side, 2 * steps.width, 2)) for side in (0, 1)]
        sides = [_shuffled(builder, parts[0], parts[0], order) for order in orders]
        return target.make_tuple(builder, signature.return_type, sides)

    return types.UniTuple(kind, 2)(array, index, steps), generate


@instruction
def store(context: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector to an array of its type, from an index on."""
    if array.dtype != vector.dtype:
        return None

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> None:
        given, offset = _address(target, builder, signature, args)
        address = _as_vector(builder, given.data, offset, args[2].type.element, vector.width)
        builder.store(args[2], address, align=8)

    return types.void(array, index, vector), generate


@instruction
def store_rows(context: Any, array: Any, index: Any, columns: Any) -> Any:
    """Write a tuple of one to four float64 vectors as the columns of a few rows of floats."""
    count = len(columns)
    width = columns.dtype.width

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> None:
        given, offset = _address(target, builder, signature, args)
        a, b, c, d = (cgutils.unpack_tuple(builder, args[2]) * 4)[:4]
        both = list(range(2 * width))
        order = [column * width + row for row in range(width) for column in range(count)]
        halves = (_shuffled(builder, a, b, both), _shuffled(builder, c, d, both))
        rows = _shuffled(builder, *halves, order)
        number = target.get_data_type(array.dtype)
        if array.dtype == types.float32:
            rows = builder.fptrunc(rows, ir.VectorType(number, len(order)))
        address = _as_vector(builder, given.data, offset, number, len(order))
        builder.store(rows, address, align=array.dtype.bitwidth // 8)

    return types.void(array, index, columns), generate


@instruction
def copies(context: Any, number: Any, width: Any) -> Any:
    """Return a vector with `width` copies of a number."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    kind = Vector(types.unliteral(number), width.literal_value)

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        return converted(target, builder, args[0], number, kind)

    return kind(number, width), generate


@instruction
def numbers_of(context: Any, vector: Any) -> Any:
    """Return a vector's numbers as a tuple."""

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = [builder.extract_element(args[0], _INT32(i)) for i in range(vector.width)]
        return target.make_tuple(builder, signature.return_type, numbers)

    return types.UniTuple(vector.dtype, vector.width)(vector), generate


@instruction
def leading(context: Any, conditions: Any) -> Any:
    """Return how many of a vector's conditions hold before the first that does not."""

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.zext(builder.bitcast(args[0], ir.IntType(conditions.width)), _INT64)
        return builder.cttz(builder.not_(bits), cgutils.true_bit)

    return types.int64(conditions), generate
