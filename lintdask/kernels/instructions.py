"""Instructions that Numba's loops do not compile to. LLVM adapts them to every processor."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

_instruction: Any = intrinsic


@_instruction
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Start to load the cache line of a flat array's item, to write to it."""

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> None:
        data = target.make_array(signature.args[0])(target, builder, args[0]).data
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        address = builder.bitcast(builder.gep(data, [args[1]]), byte)
        call = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        builder.call(call, [address, word(1), word(3), word(1)])

    return numba.void(array, index), generate


@_instruction
def count_of_eight(context: Any, array: Any, index: Any, limit: Any) -> Any:
    """Return how many of the eight float64 from a flat array's `index` on are not above `limit`."""

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = target.make_array(signature.args[0])(target, builder, args[0]).data
        eight, word = ir.VectorType(ir.DoubleType(), 8), ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [args[1]]), eight.as_pointer())
        first = builder.insert_element(ir.Constant(eight, None), args[2], word(0))
        limits = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(word, 8), None))
        below = builder.fcmp_ordered("<=", builder.load(address, align=8), limits)
        return builder.ctpop(builder.zext(builder.bitcast(below, ir.IntType(8)), ir.IntType(64)))

    return numba.int64(array, numba.int64, numba.float64), generate
