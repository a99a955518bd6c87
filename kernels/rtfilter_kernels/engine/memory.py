"""Moving vectors to and from rows.

`load` and `store` always touch LANES samples and suit scratch rows. `read` and `write` stop at the end of a row
and suit the caller's images. Stores convert to the row's dtype, rounding and saturating.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from rtfilter_kernels.engine.simd import convert, intrinsic, leading_mask
from rtfilter_kernels.engine.vector import LANES, VectorType, as_vector, call_llvm, llvm_suffix, shuffle

ANY_ALIGNMENT = 1


def _address(builder: Any, row: Any, x: Any, lanes: int) -> Any:
    return builder.bitcast(builder.gep(row, [x]), ir.VectorType(row.type.pointee, lanes).as_pointer())


def _stored_form(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    if isinstance(kind, VectorType):
        return convert(context, builder, value, kind.dtype, dtype)
    return as_vector(context, builder, value, kind, dtype)


def _read(builder: Any, row: Any, x: Any, end: Any, lanes: int) -> Any:
    address, left = _address(builder, row, x, lanes), builder.sub(end, x)
    vector = address.type.pointee
    result = cgutils.alloca_once(builder, vector)
    with builder.if_else(builder.icmp_signed(">=", left, left.type(lanes)), likely=True) as (whole, part):
        with whole:
            builder.store(builder.load(address, align=ANY_ALIGNMENT), result)
        with part:
            arguments = address, cgutils.int32_t(ANY_ALIGNMENT), leading_mask(builder, left, lanes), vector(None)
            builder.store(call_llvm(builder, f"llvm.masked.load.{llvm_suffix(vector)}.p0", vector, *arguments), result)
    return builder.load(result)


def _write(builder: Any, row: Any, x: Any, end: Any, value: Any) -> None:
    lanes = value.type.count
    address, left = _address(builder, row, x, lanes), builder.sub(end, x)
    with builder.if_else(builder.icmp_signed(">=", left, left.type(lanes)), likely=True) as (whole, part):
        with whole:
            builder.store(value, address, align=ANY_ALIGNMENT)
        with part:
            arguments = value, address, cgutils.int32_t(ANY_ALIGNMENT), leading_mask(builder, left, lanes)
            call_llvm(builder, f"llvm.masked.store.{llvm_suffix(value.type)}.p0", ir.VoidType(), *arguments)


@intrinsic
def load(row: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, start: Any, index: Any) -> Any:
        return builder.load(_address(builder, start, index, LANES), align=ANY_ALIGNMENT)

    return VectorType(row.dtype), emit


@intrinsic
def store(row: Any, x: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, start: Any, index: Any, vector: Any) -> None:
        vector = _stored_form(context, builder, vector, value, row.dtype)
        builder.store(vector, _address(builder, start, index, LANES), align=ANY_ALIGNMENT)

    return types.none, emit


@intrinsic
def read(row: Any, x: Any, end: Any) -> Any:
    """Lanes at `end` and beyond are zero."""
    return VectorType(row.dtype), lambda context, builder, *place: _read(builder, *place, lanes=LANES)  # type: ignore[misc]


@intrinsic
def write(row: Any, x: Any, end: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, start: Any, index: Any, stop: Any, vector: Any) -> None:
        _write(builder, start, index, stop, _stored_form(context, builder, vector, value, row.dtype))

    return types.none, emit


@intrinsic
def read_channels(image: Any, row: Any, x: Any, end: Any) -> Any:
    """LANES pixels of an interleaved row, as a vector a channel. `x` and `end` count samples."""
    channels = image.channels
    result = types.UniTuple(VectorType(row.dtype), channels)

    def emit(context: Any, builder: Any, _: Any, start: Any, index: Any, stop: Any) -> Any:
        pixels = _read(builder, start, index, stop, LANES * channels)
        split = [shuffle(builder, pixels, pixels, range(c, LANES * channels, channels)) for c in range(channels)]
        return context.make_tuple(builder, result, split)

    return result, emit


@intrinsic
def write_channels(image: Any, row: Any, x: Any, end: Any, values: Any) -> Any:
    """The reverse of `read_channels`. It takes four vectors, and ignores those that the image has no channel for."""
    channels = image.channels

    def emit(context: Any, builder: Any, _: Any, start: Any, index: Any, stop: Any, vectors: Any) -> None:
        pairs = zip(cgutils.unpack_tuple(builder, vectors), values, strict=True)
        a, b, c, d = (_stored_form(context, builder, vector, kind, row.dtype) for vector, kind in pairs)
        halves = shuffle(builder, a, b, range(2 * LANES)), shuffle(builder, c, d, range(2 * LANES))
        order = [channel * LANES + lane for lane in range(LANES) for channel in range(channels)]
        _write(builder, start, index, stop, shuffle(builder, *halves, order))

    return types.none, emit
