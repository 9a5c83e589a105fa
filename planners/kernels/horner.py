"""Horner's rule for many polynomials at once, in vector instructions.

Numba unrolls a loop this short and leaves it scalar, so the instructions are written out here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from planners.kernels.curves import NODES
from planners.kernels.jit import DISABLED
from prmdp_gym.arrays import FloatArray

_TABLE, _ROW = types.Array(types.float64, 2, "C"), types.UniTuple(types.float64, NODES)
_SIGNATURE = types.UniTuple(_ROW, 2)(_TABLE, types.float64)
_VECTOR, _LANE = ir.VectorType(ir.DoubleType(), NODES), ir.IntType(32)
_FUSED = ["contract"]


def _emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    table = context.make_array(_TABLE)(context, builder, args[0])
    rows = builder.bitcast(table.data, ir.ArrayType(ir.DoubleType(), NODES).as_pointer())
    x = value = slope = _VECTOR(None)
    for lane in range(NODES):
        x = builder.insert_element(x, args[1], _LANE(lane))

    def step(total: ir.Value, term: ir.Value) -> ir.Value:
        return builder.fadd(builder.fmul(total, x, flags=_FUSED), term, flags=_FUSED)

    for power in reversed(range(NODES)):
        row = builder.bitcast(builder.gep(rows, [_LANE(power)]), _VECTOR.as_pointer())
        slope, value = step(slope, value), step(value, builder.load(row, align=8))
    both = [
        context.make_tuple(
            builder, _ROW, [builder.extract_element(vector, _LANE(lane)) for lane in range(NODES)]
        )
        for vector in (value, slope)
    ]
    return context.make_tuple(builder, signature.return_type, both)


def _typed(context: Any, table: Any, x: Any) -> tuple[Any, Callable[..., ir.Value]]:
    return _SIGNATURE, _emit


def _interpreted(table: FloatArray, x: float) -> tuple[FloatArray, FloatArray]:
    value = slope = np.zeros(NODES)
    for row in table[::-1]:
        slope, value = slope * x + value, value * x + row
    return value, slope


# columns(c, x): the values and the slopes at x of the polynomials whose coefficients of powers are
# the columns of c, which is (NODES, NODES). Only kernels can call it.
columns = _interpreted if DISABLED else intrinsic(_typed)
