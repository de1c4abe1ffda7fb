"""Putting finished points in random order."""

from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .jit import inline, kernel

#: How many rows ahead the shuffle asks for the place that it will write to.
_AHEAD = 32


@cast(Any, intrinsic)
def _prefetch(context: Any, array: Any, index: Any) -> Any:
    """Start to load the cache line of a flat array's item, to write to it."""

    def generate(target: Any, builder: Any, signature: Any, args: Any) -> None:
        data = target.make_array(signature.args[0])(target, builder, args[0]).data
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        address = builder.bitcast(builder.gep(data, [args[1]]), byte)
        call = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        builder.call(call, [address, word(1), word(3), word(1)])

    return numba.void(array, index), generate


@inline
def _insert(rows: np.ndarray, slots: np.ndarray, k: int, end: int, out: np.ndarray) -> None:
    width, last = np.uint64(k), np.uint64(len(slots) - 1)
    for i in range(np.uint64(len(slots))):
        coming = np.uint64(slots[min(i + np.uint64(_AHEAD), last)])
        _prefetch(out, coming)
        _prefetch(out, coming + width - np.uint64(1))
        slot, row = np.uint64(slots[i]), i * width
        for axis in range(width):
            out[np.uint64(end) + row + axis] = out[slot + axis]
            out[slot + axis] = rows[row + axis]


@kernel
def insert_shuffled(rows: np.ndarray, u: np.ndarray, filled: int, out: np.ndarray) -> None:
    """Add flat `rows` to the `filled` rows of flat `out`, keeping every order equally likely.

    This is the inside-out Fisher-Yates shuffle, with one uniform in [0, 1) a row. `u` is
    overwritten.
    """
    k, slots = len(rows) // len(u), u.view(np.int64)
    for i in range(len(u)):
        slots[i] = np.int64(u[i] * (filled + i + 1)) * k
    # The usual widths get loops of their own, which the compiler unrolls.
    if k == 2:
        _insert(rows, slots, 2, filled * 2, out)
    elif k == 3:
        _insert(rows, slots, 3, filled * 3, out)
    else:
        _insert(rows, slots, k, filled * k, out)
