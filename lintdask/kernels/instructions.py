"""Instructions that Numba's loops do not compile to. LLVM adapts them to every processor."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

#: Declares one. It is typed as Any, as callers leave out its first parameter, which Numba fills.
instruction: Any = intrinsic(prefer_literal=True)


@instruction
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
