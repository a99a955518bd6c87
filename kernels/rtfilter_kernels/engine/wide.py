"""Provide wide vectors, which hold 2 * LANES samples: a pair of neighbours for each lane of an ordinary vector.

They are int16 or float32. In int16 they take half the instructions, and need no conversion to and from memory.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from rtfilter_kernels.engine.jit import inline
from rtfilter_kernels.engine.memory import (
    ANY_ALIGNMENT,
    INT32,
    PAIR,
    address_of,
    join_pairs,
    make_load,
    read_lanes,
    split_pairs,
    write_lanes,
)
from rtfilter_kernels.engine.numba_internals import struct_fields, unpack_tuple
from rtfilter_kernels.engine.simd import ROUNDING_BIAS, cast, clamp, holds_floats, intrinsic, leading_mask
from rtfilter_kernels.engine.vector import (
    LANES,
    NATIVE_LANES,
    Vector,
    VectorType,
    arithmetic,
    call_llvm,
    has_feature,
    is_float,
    lanewise,
    shuffle,
)

WIDE = 2 * LANES
FRACTION_BITS = 6  # bytes are read into, and written from, fixed-point int16 with this many fractional bits
INT16 = ir.VectorType(ir.IntType(16), WIDE)
BYTES = ir.VectorType(ir.IntType(8), WIDE)
SWAPPED = [lane ^ 1 for lane in range(WIDE)]


def _type_of(row: Any) -> Any:
    """Return the type of the wide vectors that are read from a row: int16 for bytes, or else the row's own dtype."""
    return VectorType(types.int16 if row.dtype == types.uint8 else row.dtype, WIDE)


def _from_stored(builder: Any, samples: Any) -> Any:
    """Emit the conversion of bytes to fixed-point int16. Other dtypes pass unchanged."""
    return (
        builder.shl(builder.zext(samples, INT16), INT16([FRACTION_BITS] * WIDE)) if samples.type == BYTES else samples
    )


def _to_bytes(builder: Any, samples: Any) -> Any:
    """Emit the conversion of fixed-point int16 to bytes, rounding and saturating."""
    halfway = lanewise(builder, "sadd.sat", samples, INT16([1 << FRACTION_BITS - 1] * WIDE))
    return builder.trunc(
        clamp(builder, types.int16, builder.ashr(halfway, INT16([FRACTION_BITS] * WIDE)), 0, 255), BYTES
    )


load_wide = make_load(WIDE)


@intrinsic
def store_wide(row: Any, x: Any, value: Any) -> Any:
    """Store a whole wide vector from `row[x]` on, in a row of the same dtype."""

    def emit(context: Any, builder: Any, start: Any, index: Any, samples: Any) -> None:
        builder.store(samples, address_of(builder, start, index, WIDE), align=ANY_ALIGNMENT)

    return types.none, emit


@intrinsic
def read_wide(row: Any, x: Any, end: Any) -> Any:
    """Return the wide vector at `row[x]`, with zeros at `end` and beyond. Bytes become fixed-point int16."""

    def emit(context: Any, builder: Any, start: Any, index: Any, stop: Any) -> Any:
        return _from_stored(builder, read_lanes(builder, start, index, stop, WIDE))

    return _type_of(row), emit


@intrinsic
def read_as_stored(row: Any, x: Any, end: Any) -> Any:
    """Return the wide vector at `row[x]` as `read_wide` does, but leave bytes as bytes, which is enough to compare
    them.
    """
    return VectorType(row.dtype, WIDE), lambda context, builder, *place: read_lanes(builder, *place, lanes=WIDE)  # type: ignore[misc]


@intrinsic
def write_wide(row: Any, x: Any, end: Any, value: Any) -> Any:
    """Write a wide vector from `row[x]` up to `end`. Fixed-point int16 is rounded for a row of bytes."""

    def emit(context: Any, builder: Any, start: Any, index: Any, stop: Any, samples: Any) -> None:
        write_lanes(builder, start, index, stop, _to_bytes(builder, samples) if row.dtype == types.uint8 else samples)

    return types.none, emit


def _shuffle_many(builder: Any, sources: list[Any], places: list[int]) -> Any:
    """Emit a vector of the lanes `places`, which are numbered through all the `sources`.

    It shuffles two vectors at a time, since LLVM would take a longer shuffle apart into single bytes.
    """
    result = shuffle(builder, sources[0], sources[1], [place % (2 * WIDE) for place in places])
    for index, source in enumerate(sources[2:], 2):
        order = [WIDE + place % WIDE if place // WIDE == index else lane for lane, place in enumerate(places)]
        result = shuffle(builder, result, source, order)
    return result


def _chunks(context: Any, builder: Any, image: Any, rows: Any, pixel: Any) -> list[tuple[Any, Any]]:
    """Return the start, and the row's end, for each of the wide vectors that hold WIDE pixels from `pixel` on."""
    first = builder.mul(pixel, pixel.type(image.channels))
    stop = struct_fields(context, builder, image, rows).samples
    return [(builder.add(first, first.type(WIDE * index)), stop) for index in range(image.channels)]


@intrinsic
def read_wide_channels(image: Any, row: Any, x: Any) -> Any:
    """Read WIDE pixels of bytes from pixel `x` on, and return a fixed-point vector for each channel."""
    channels = image.channels
    result = types.UniTuple(_type_of(row), image.channels)

    def emit(context: Any, builder: Any, rows: Any, start: Any, index: Any) -> Any:
        chunks = [read_lanes(builder, start, *chunk, WIDE) for chunk in _chunks(context, builder, image, rows, index)]
        split = (_shuffle_many(builder, chunks, list(range(c, WIDE * channels, channels))) for c in range(channels))
        return context.make_tuple(builder, result, [_from_stored(builder, channel) for channel in split])

    return result, emit


@intrinsic
def write_wide_channels(image: Any, row: Any, x: Any, values: Any) -> Any:
    """Interleave a fixed-point vector for each channel, and write WIDE pixels of bytes from pixel `x` on.

    `values` always has four vectors. Those that the image has no channel for are ignored.
    """
    channels = image.channels
    order = [channel * WIDE + lane for lane in range(WIDE) for channel in range(channels)]

    def emit(context: Any, builder: Any, rows: Any, start: Any, index: Any, vectors: Any) -> None:
        planes = [_to_bytes(builder, vector) for vector in unpack_tuple(builder, vectors)[:channels]]
        for at, chunk in zip(range(0, len(order), WIDE), _chunks(context, builder, image, rows, index), strict=True):
            write_lanes(builder, start, *chunk, _shuffle_many(builder, planes, order[at : at + WIDE]))

    return types.none, emit


@intrinsic
def interleave(even: Any, odd: Any) -> Any:
    """Return the wide vector whose even and odd samples are these two ordinary vectors."""
    order = [lane // 2 + lane % 2 * LANES for lane in range(WIDE)]
    return VectorType(even.dtype, WIDE), lambda context, builder, a, b: shuffle(builder, a, b, order)


@intrinsic
def evens_and_odds(wide: Any) -> Any:
    """Return the even and the odd samples of a wide vector as two float32 vectors."""
    return PAIR, lambda context, builder, v: context.make_tuple(builder, PAIR, split_pairs(builder, v, wide.dtype))


@intrinsic
def swap_pairs(wide: Any) -> Any:
    """Return a wide vector with the two samples of each pair exchanged."""
    return wide, lambda context, builder, value: shuffle(builder, value, value, SWAPPED)


@intrinsic
def complete_pair(wide: Any, count: Any) -> Any:
    """Return a wide vector of `count` valid samples, with the last one repeated if it lacks a partner."""

    def emit(context: Any, builder: Any, value: Any, valid: Any) -> Any:
        return builder.select(leading_mask(builder, valid, WIDE), value, shuffle(builder, value, value, SWAPPED))

    return wide, emit


@intrinsic
def multiply_add(first: Any, second: Any) -> Any:
    """Multiply two vectors, and return the sums of neighbouring products in half as many lanes. int16 gives int32."""

    def emit(context: Any, builder: Any, a: Any, b: Any) -> Any:
        if first.lanes == LANES and not is_float(first.dtype) and has_feature("avx2"):  # LLVM can miss this instruction
            return call_llvm(builder, "llvm.x86.avx2.pmadd.wd", ir.VectorType(ir.IntType(32), LANES // 2), a, b)
        if not is_float(first.dtype):
            a, b = (builder.sext(value, ir.VectorType(ir.IntType(32), first.lanes)) for value in (a, b))
        products = arithmetic("mul")(builder, first.dtype, a, b)
        halves = (shuffle(builder, products, products, range(start, first.lanes, 2)) for start in (0, 1))
        return arithmetic("add")(builder, first.dtype, *halves)

    return VectorType(first.dtype if is_float(first.dtype) else types.int32, first.lanes // 2), emit


@inline
def pair_products(first: Vector, second: Vector) -> Vector:
    """Return the result of `multiply_add` as float32."""
    return cast(multiply_add(first, second), np.float32)


@inline
def mix_pairs(first: Vector, second: Vector, outer: float, inner: float) -> Vector:
    """Return the weighted sum of each pair of `first` and the same pair of `second`, taken as four samples in a row.

    The weights are below a half. The sum of int16 is a rounded int32.
    """
    one = 1.0 if holds_floats(first) else 2.0**16
    weights = interleave(cast(outer * one, first), cast(inner * one, first))
    return _high_half(multiply_add(first, weights) + multiply_add(second, swap_pairs(weights)))


@intrinsic
def _high_half(sums: Any) -> Any:
    """Return int32 over 2**16, rounded. Floats pass unchanged."""

    def emit(context: Any, builder: Any, value: Any) -> Any:
        if is_float(sums.dtype):
            return value
        return builder.ashr(builder.add(value, INT32([2**15] * LANES)), INT32([16] * LANES))

    return sums, emit


@intrinsic
def pair_weights(shares: Any, like: Any) -> Any:
    """Turn a float32 weight from 0 to 1 for each pair into the weights that `weigh` takes for the vector `like`."""

    def emit(context: Any, builder: Any, value: Any, _: Any) -> Any:
        if is_float(like.dtype):
            return shuffle(builder, value, value, [lane // 2 for lane in range(WIDE)])
        scaled = builder.fmul(value, value.type([2**15 - 1] * LANES), flags=["contract"])
        rounded = builder.bitcast(builder.fadd(scaled, value.type([ROUNDING_BIAS] * LANES), flags=["contract"]), INT32)
        low_halves = builder.bitcast(rounded, INT16)
        return shuffle(builder, low_halves, low_halves, [lane & ~1 for lane in range(WIDE)])

    return like, emit


@intrinsic
def wide_weights(even: Any, odd: Any) -> Any:
    """Turn float32 weights below 1, for the even and the odd samples, into those that `weigh` takes for int16."""

    def emit(context: Any, builder: Any, *halves: Any) -> Any:
        scaled = (builder.fmul(half, half.type([2**15] * LANES), flags=["contract"]) for half in halves)
        low, high = (builder.fptosi(half, INT32) for half in scaled)
        return builder.bitcast(builder.or_(low, builder.shl(high, INT32([16] * LANES))), INT16)

    return VectorType(types.int16, WIDE), emit


@intrinsic
def load_quarters(row: Any, x: Any) -> Any:
    """Load 4 * NATIVE_LANES samples from `row[x]` on, as four float32 vectors that each hold every fourth sample."""
    result = types.UniTuple(VectorType(types.float32, NATIVE_LANES), 4)

    def emit(context: Any, builder: Any, start: Any, index: Any) -> Any:
        samples = builder.load(address_of(builder, start, index, 4 * NATIVE_LANES), align=ANY_ALIGNMENT)
        pairs = [lane + 4 * group for group in range(NATIVE_LANES) for lane in (0, 1)]
        halves = (shuffle(builder, samples, samples, [lane + first for lane in pairs]) for first in (0, 2))
        return context.make_tuple(
            builder, result, [v for half in halves for v in split_pairs(builder, half, row.dtype)]
        )

    return result, emit


@intrinsic
def write_quarters(row: Any, x: Any, end: Any, quarters: Any) -> Any:
    """Interleave four float32 vectors of NATIVE_LANES lanes, and write them from `row[x]` up to `end`."""

    def emit(context: Any, builder: Any, start: Any, index: Any, stop: Any, vectors: Any) -> None:
        a, b, c, d = unpack_tuple(builder, vectors)
        halves = join_pairs(builder, a, b, row.dtype), join_pairs(builder, c, d, row.dtype)
        order = [
            2 * group + lane for group in range(NATIVE_LANES) for lane in (0, 1, 2 * NATIVE_LANES, 2 * NATIVE_LANES + 1)
        ]
        write_lanes(builder, start, index, stop, shuffle(builder, *halves, order))

    return types.none, emit
