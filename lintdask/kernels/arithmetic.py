"""Operations that take plain numbers and vectors alike, so that one formula serves both."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .instructions import instruction
from .vectors import Vector, common_type, converted, with_dtype


def _of_floats(emit: Callable[..., Any], *kinds: Any) -> Any:
    """Return the instruction that brings its operands to one type, and gives them to `emit`."""
    kind = common_type(*kinds)

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(
            builder, *(converted(target, builder, *each, kind) for each in zip(args, kinds))
        )

    return kind(*kinds), generate


def _of_llvm(name: str, *kinds: Any) -> Any:
    """Return the instruction for one of LLVM's own functions of floats."""
    kind = common_type(*kinds)
    suffix = f"v{kind.width}f64" if isinstance(kind, Vector) else "f64"

    def emit(builder: Any, *operands: Any) -> Any:
        prototype = ir.FunctionType(operands[0].type, [each.type for each in operands])
        function = cgutils.get_or_insert_function(builder.module, prototype, f"{name}.{suffix}")
        return builder.call(function, operands)

    return _of_floats(emit, *kinds)


def _changed(method: str, given: Any, dtype: Any) -> Any:
    """Return the instruction that makes numbers of another type, by a `method` of the builder."""
    kind = with_dtype(given, dtype)

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, method)(args[0], target.get_value_type(kind))

    return kind(given), generate


@instruction
def root(context: Any, x: Any) -> Any:
    """Return the square root."""
    return _of_llvm("llvm.sqrt", x)


@instruction
def magnitude(context: Any, x: Any) -> Any:
    """Return the absolute value."""
    return _of_llvm("llvm.fabs", x)


@instruction
def with_sign(context: Any, x: Any, sign: Any) -> Any:
    """Return `x` with the sign of another number."""
    return _of_llvm("llvm.copysign", x, sign)


def _choice(sign: str, a: Any, b: Any) -> Any:
    """Return the instruction that gives `a`, unless `b` compares to it by a `sign`."""
    if isinstance(a, types.Integer) and isinstance(b, types.Integer):

        def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.select(builder.icmp_signed(sign, args[1], args[0]), args[1], args[0])

        return types.int64(types.int64, types.int64), generate
    return _of_floats(lambda own, x, y: own.select(own.fcmp_ordered(sign, y, x), y, x), a, b)


@instruction
def lesser(context: Any, a: Any, b: Any) -> Any:
    """Return `min(a, b)`, as float64 or int64. It also compiles sooner than Numba's own."""
    return _choice("<", a, b)


@instruction
def greater(context: Any, a: Any, b: Any) -> Any:
    """Return `max(a, b)`, likewise."""
    return _choice(">", a, b)


@instruction
def where(context: Any, condition: Any, yes: Any, no: Any) -> Any:
    """Return `yes` where the condition holds, and else `no`."""
    kind = common_type(yes, no)

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = [converted(target, builder, *each, kind) for each in zip(args[1:], (yes, no))]
        return builder.select(args[0], *both)

    return kind(condition, yes, no), generate


@instruction
def bits_of(context: Any, x: Any) -> Any:
    """Return the bits of a float64 as an int64."""
    return _changed("bitcast", x, types.int64)


@instruction
def from_bits(context: Any, bits: Any) -> Any:
    """Return the float64 that has the bits of an integer."""
    return _changed("bitcast", bits, types.float64)


@instruction
def to_int32(context: Any, whole: Any) -> Any:
    """Return an int64 as an int32. Many processors can make floats of those alone in vectors."""
    return _changed("trunc", whole, types.int32)


@instruction
def to_float32(context: Any, x: Any) -> Any:
    """Return the nearest float32."""
    return _changed("fptrunc", x, types.float32)


@instruction
def to_float64(context: Any, x: Any) -> Any:
    """Return an int32 or a float32 as a float64."""
    is_float = getattr(x, "dtype", x) == types.float32
    return _changed("fpext" if is_float else "sitofp", x, types.float64)


@instruction
def polynomial(context: Any, coefficients: Any, x: Any) -> Any:
    """Return a polynomial's value by Horner's rule, given a tuple that starts with the highest."""

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = cgutils.unpack_tuple(builder, args[0])
        total, *others = (converted(target, builder, each, types.float64, x) for each in numbers)
        for coefficient in others:
            total = builder.fadd(builder.fmul(total, args[1]), coefficient)
        return total

    return x(coefficients, x), generate
