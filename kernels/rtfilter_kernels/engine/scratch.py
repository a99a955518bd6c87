"""Rows with room around them, for kernels to work in."""

import functools
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import NativeValue, register_model, unbox
from numpy.typing import NDArray

from rtfilter_kernels.engine.rows import RowsModel, RowsType
from rtfilter_kernels.engine.vector import LANES, call_llvm

CACHE_LINE = 64


class Scratch(NamedTuple):
    """As a kernel's argument: zeroed rows that last for one call. Make one with `scratch`."""

    height: int
    samples: int
    stride: int  # in bytes, as is the margin
    margin: int
    dtype: np.dtype[Any]


@functools.lru_cache(maxsize=256)
def scratch(height: int, samples: int, dtype: Any, margin: int = 0) -> Scratch:
    """Rows that start on cache lines, with at least `margin` samples and two vectors to spare on each side."""
    dtype = np.dtype(dtype)
    side, row = (-(-count * dtype.itemsize // CACHE_LINE) for count in (margin + 2 * LANES, samples))
    # With an odd number of lines to a row, the rows do not compete for the same cache sets.
    return Scratch(height, samples, ((row + 2 * side) | 1) * CACHE_LINE, side * CACHE_LINE, dtype)


def padded(shape: tuple[int, ...], dtype: Any, margin: int = 0) -> NDArray[Any]:
    """The same layout as an array that lasts."""
    layout = scratch(shape[0], shape[1], dtype, margin)
    memory = np.zeros(layout.height * layout.stride + CACHE_LINE, np.uint8)
    first = -memory.ctypes.data % CACHE_LINE + layout.margin
    return np.ndarray(shape, layout.dtype, memory, first, (layout.stride, layout.dtype.itemsize))


class ScratchType(RowsType):
    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype, 2, 1)
        self.name = f"Scratch({dtype})"


register_model(ScratchType)(RowsModel)


@unbox(ScratchType)
def _allocate(scratch_type: ScratchType, layout: Any, c: Any) -> Any:
    """Allocating on the way into the kernel costs a fraction of what a NumPy array does."""
    builder = c.builder
    rows = cgutils.create_struct_proxy(scratch_type)(c.context, builder)
    fields = (c.pyapi.long_as_longlong(c.pyapi.tuple_getitem(layout, index)) for index in range(4))
    rows.height, rows.samples, rows.stride, margin = fields
    size = builder.add(builder.mul(rows.height, rows.stride), margin.type(CACHE_LINE))
    memory = call_llvm(builder, "PyMem_RawCalloc", cgutils.voidptr_t, size, size.type(1))
    failed = cgutils.is_null(builder, memory)
    with builder.if_then(failed, likely=False):
        c.pyapi.err_set_none("PyExc_MemoryError")
    to_line = builder.and_(builder.neg(builder.ptrtoint(memory, size.type)), size.type(CACHE_LINE - 1))
    rows.data = builder.bitcast(builder.gep(memory, [builder.add(to_line, margin)]), rows.data.type)
    return NativeValue(rows._getvalue(), failed, lambda: call_llvm(builder, "PyMem_RawFree", ir.VoidType(), memory))
