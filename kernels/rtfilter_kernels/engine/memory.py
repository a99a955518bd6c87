"""Move vectors between registers and rows of memory.

`load` and `store` always touch a whole vector and suit scratch rows. `read` and `write` stop at the end of a row
and suit the caller's images. Stores convert to the row's dtype, rounding and saturating.
"""

from typing import Any

from llvmlite import ir
from numba import types

from rtfilter_kernels.engine.numba_internals import BYTE_POINTER, stack_variable, unpack_tuple
from rtfilter_kernels.engine.simd import convert, intrinsic, leading_mask, nearest_int32
from rtfilter_kernels.engine.vector import (
    LANES,
    NATIVE_LANES,
    VectorType,
    as_vector,
    call_llvm,
    is_float,
    llvm_suffix,
    shuffle,
)

ANY_ALIGNMENT = 1
PAIR = types.UniTuple(VectorType(types.float32), 2)
INT32 = ir.VectorType(ir.IntType(32), LANES)


def address_of(builder: Any, row: Any, x: Any, lanes: int) -> Any:
    """Emit the address of `row[x]` as a pointer to a vector of `lanes` samples."""
    return builder.bitcast(builder.gep(row, [x]), ir.VectorType(row.type.pointee, lanes).as_pointer())


def _stored_form(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    """Emit the conversion of a vector or a number to a vector of the row's `dtype`."""
    if isinstance(kind, VectorType):
        return convert(context, builder, value, kind.dtype, dtype)
    return as_vector(context, builder, value, kind, dtype)


def read_lanes(builder: Any, row: Any, x: Any, end: Any, lanes: int) -> Any:
    """Emit a load of `lanes` samples from `row[x]` on. Nothing at `end` or beyond is read; those lanes are zero."""
    address = address_of(builder, row, x, lanes)
    remaining = builder.sub(end, x)
    vector = address.type.pointee
    result = stack_variable(builder, vector)
    with builder.if_else(builder.icmp_signed(">=", remaining, remaining.type(lanes)), likely=True) as (whole, part):
        with whole:
            builder.store(builder.load(address, align=ANY_ALIGNMENT), result)
        with part:
            arguments = address, ir.IntType(32)(ANY_ALIGNMENT), leading_mask(builder, remaining, lanes), vector(None)
            builder.store(call_llvm(builder, f"llvm.masked.load.{llvm_suffix(vector)}.p0", vector, *arguments), result)
    return builder.load(result)


def write_lanes(builder: Any, row: Any, x: Any, end: Any, value: Any) -> None:
    """Emit a store of `value` from `row[x]` on, which touches nothing at `end` or beyond."""
    lanes = value.type.count
    address = address_of(builder, row, x, lanes)
    remaining = builder.sub(end, x)
    with builder.if_else(builder.icmp_signed(">=", remaining, remaining.type(lanes)), likely=True) as (whole, part):
        with whole:
            builder.store(value, address, align=ANY_ALIGNMENT)
        with part:
            arguments = value, address, ir.IntType(32)(ANY_ALIGNMENT), leading_mask(builder, remaining, lanes)
            call_llvm(builder, f"llvm.masked.store.{llvm_suffix(value.type)}.p0", ir.VoidType(), *arguments)


def make_load(lanes: int) -> Any:
    """Return the kernel function `load(row, x)` for vectors of `lanes` samples."""

    def load(row: Any, x: Any) -> Any:
        """Return the whole vector that starts at `row[x]`."""

        def emit(context: Any, builder: Any, start: Any, index: Any) -> Any:
            return builder.load(address_of(builder, start, index, lanes), align=ANY_ALIGNMENT)

        return VectorType(row.dtype, lanes), emit

    return intrinsic(load)


load = make_load(LANES)
load_native = make_load(NATIVE_LANES)


@intrinsic
def broadcast_native(number: Any) -> Any:
    """Return a float32 vector of NATIVE_LANES lanes that all hold `number`."""
    result = VectorType(types.float32, NATIVE_LANES)
    return result, lambda context, builder, value: as_vector(
        context, builder, value, number, types.float32, NATIVE_LANES
    )


@intrinsic
def store(row: Any, x: Any, value: Any) -> Any:
    """Store a whole vector, or a number in every lane, from `row[x]` on."""

    def emit(context: Any, builder: Any, start: Any, index: Any, vector: Any) -> None:
        vector = _stored_form(context, builder, vector, value, row.dtype)
        builder.store(vector, address_of(builder, start, index, vector.type.count), align=ANY_ALIGNMENT)

    return types.none, emit


@intrinsic
def read(row: Any, x: Any, end: Any) -> Any:
    """Return the vector that starts at `row[x]`, with zeros in the lanes at `end` and beyond."""
    return VectorType(row.dtype), lambda context, builder, *place: read_lanes(builder, *place, lanes=LANES)  # type: ignore[misc]


@intrinsic
def write(row: Any, x: Any, end: Any, value: Any) -> Any:
    """Store a vector from `row[x]` on, leaving out the lanes at `end` and beyond."""

    def emit(context: Any, builder: Any, start: Any, index: Any, stop: Any, vector: Any) -> None:
        write_lanes(builder, start, index, stop, _stored_form(context, builder, vector, value, row.dtype))

    return types.none, emit


@intrinsic
def read_channels(image: Any, row: Any, x: Any, end: Any) -> Any:
    """Read LANES pixels of an interleaved row, and return a vector for each channel. `x` and `end` count samples."""
    channels = image.channels
    result = types.UniTuple(VectorType(row.dtype), channels)

    def emit(context: Any, builder: Any, _: Any, start: Any, index: Any, stop: Any) -> Any:
        pixels = read_lanes(builder, start, index, stop, LANES * channels)
        split = [shuffle(builder, pixels, pixels, range(c, LANES * channels, channels)) for c in range(channels)]
        return context.make_tuple(builder, result, split)

    return result, emit


@intrinsic
def write_channels(image: Any, row: Any, x: Any, end: Any, values: Any) -> Any:
    """Interleave a vector for each channel, and write the LANES pixels to a row. `x` and `end` count samples.

    `values` always has four vectors. Those that the image has no channel for are ignored.
    """
    channels = image.channels

    def emit(context: Any, builder: Any, _: Any, start: Any, index: Any, stop: Any, vectors: Any) -> None:
        pairs = zip(unpack_tuple(builder, vectors), values, strict=True)
        a, b, c, d = (_stored_form(context, builder, vector, kind, row.dtype) for vector, kind in pairs)
        halves = shuffle(builder, a, b, range(2 * LANES)), shuffle(builder, c, d, range(2 * LANES))
        order = [channel * LANES + lane for lane in range(LANES) for channel in range(channels)]
        write_lanes(builder, start, index, stop, shuffle(builder, *halves, order))

    return types.none, emit


def split_pairs(builder: Any, samples: Any, dtype: Any) -> list[Any]:
    """Emit the split of a vector into two float32 vectors, of its even and of its odd samples."""
    lanes = samples.type.count // 2
    int32 = ir.VectorType(ir.IntType(32), lanes)
    if is_float(dtype):
        samples = builder.fptrunc(samples, ir.VectorType(ir.FloatType(), 2 * lanes))
        return [shuffle(builder, samples, samples, range(first, 2 * lanes, 2)) for first in (0, 1)]
    # Shifts separate the two halves of a wider integer more cheaply than shuffles do.
    bits, shift_right = dtype.bitwidth, builder.ashr if dtype.signed else builder.lshr
    both = builder.zext(builder.bitcast(samples, ir.VectorType(ir.IntType(2 * bits), lanes)), int32)
    unused_bits = int32([32 - bits] * lanes)
    halves = shift_right(builder.shl(both, unused_bits), unused_bits), shift_right(both, int32([bits] * lanes))
    return [builder.sitofp(half, ir.VectorType(ir.FloatType(), lanes)) for half in halves]


def join_pairs(builder: Any, even: Any, odd: Any, dtype: Any) -> Any:
    """Emit the interleaving of two float32 vectors into one of `dtype`, rounding and saturating for integers."""
    lanes = even.type.count
    int32 = ir.VectorType(ir.IntType(32), lanes)
    if is_float(dtype):
        return shuffle(builder, even, odd, [lane // 2 + lane % 2 * lanes for lane in range(2 * lanes)])
    bits = dtype.bitwidth
    even, odd = (nearest_int32(builder, half, types.float32, dtype) for half in (even, odd))
    both = builder.or_(builder.and_(even, int32([2**bits - 1] * lanes)), builder.shl(odd, int32([bits] * lanes)))
    both = builder.trunc(both, ir.VectorType(ir.IntType(2 * bits), lanes))
    return builder.bitcast(both, ir.VectorType(ir.IntType(bits), 2 * lanes))


@intrinsic
def load_pairs(row: Any, x: Any) -> Any:
    """Load 2 * LANES samples from `row[x]` on, and return the even and the odd ones as two float32 vectors."""

    def emit(context: Any, builder: Any, start: Any, index: Any) -> Any:
        samples = builder.load(address_of(builder, start, index, 2 * LANES), align=ANY_ALIGNMENT)
        return context.make_tuple(builder, PAIR, split_pairs(builder, samples, row.dtype))

    return PAIR, emit


@intrinsic
def write_pairs(row: Any, x: Any, end: Any, even: Any, odd: Any) -> Any:
    """Interleave two float32 vectors and write them from `row[x]` on, leaving out the samples at `end` and beyond."""

    def emit(context: Any, builder: Any, start: Any, index: Any, stop: Any, first: Any, second: Any) -> None:
        write_lanes(builder, start, index, stop, join_pairs(builder, first, second, row.dtype))

    return types.none, emit


@intrinsic
def prefetch(rows: Any, x: Any) -> Any:
    """Ask the processor to fetch the cache line at `x` in each of a tuple of rows. This is harmless at any address.

    The processor's own prefetching starts over on every row, which leaves short rows waiting for memory.
    """

    def emit(context: Any, builder: Any, starts: Any, index: Any) -> None:
        for_reading, to_level_1_cache, as_data = map(ir.IntType(32), (0, 3, 1))
        for start in unpack_tuple(builder, starts):
            address = builder.bitcast(builder.gep(start, [index]), BYTE_POINTER)
            call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, to_level_1_cache, as_data)

    return types.none, emit
