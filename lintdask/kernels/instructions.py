"""Instructions that Numba's loops do not compile to. LLVM adapts them to every processor."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

# Typed as Any, because callers leave out the first parameter of an intrinsic, which Numba fills.
_instruction: Any = intrinsic


@_instruction
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Start to load the cache line of a flat array's item, to write to it."""

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> None:
        data = target.make_array(signature.args[0])(target, builder, args[0]).data
        pointer = ir.IntType(8).as_pointer()
        address = builder.bitcast(builder.gep(data, [args[1]]), pointer)

        int32 = ir.IntType(32)
        prototype = ir.FunctionType(ir.VoidType(), [pointer, int32, int32, int32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], prototype)
        for_writing = int32(1)
        highest_locality = int32(3)
        data_cache = int32(1)
        builder.call(function, [address, for_writing, highest_locality, data_cache])

    return numba.void(array, index), generate


@_instruction
def count_of_eight(context: Any, array: Any, index: Any, limit: Any) -> Any:
    """Return how many of the eight float64 from a flat array's `index` on are not above `limit`."""

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = target.make_array(signature.args[0])(target, builder, args[0]).data
        vector = ir.VectorType(ir.DoubleType(), 8)
        address = builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer())

        # A shuffle by indices that are all zero copies the first element to all eight.
        int32 = ir.IntType(32)
        first = builder.insert_element(ir.Constant(vector, None), args[2], int32(0))
        zeros = ir.Constant(ir.VectorType(int32, 8), None)
        limits = builder.shuffle_vector(first, first, zeros)

        # The eight results are the bits of one byte, and ctpop counts those that are set.
        values = builder.load(address, align=8)
        not_above = builder.fcmp_ordered("<=", values, limits)
        bits = builder.bitcast(not_above, ir.IntType(8))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return numba.int64(array, numba.int64, numba.float64), generate
