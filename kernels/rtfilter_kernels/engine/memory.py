"""Moving vectors to and from rows.

`load` and `store` always touch a whole vector and suit scratch rows. `read` and `write` stop at the end of a row
and suit the caller's images. Stores convert to the row's dtype, rounding and saturating.
"""

from typing import Any

from llvmlite import ir
from numba import types

from rtfilter_kernels.engine.numba_internals import BYTE_POINTER, stack_variable, unpack_tuple
from rtfilter_kernels.engine.simd import convert, intrinsic, leading_mask, nearest_int32
from rtfilter_kernels.engine.vector import LANES, SLIM, VectorType, as_vector, call_llvm, is_float, llvm_suffix, shuffle

ANY_ALIGNMENT = 1
PAIR = types.UniTuple(VectorType(types.float32), 2)
INT32 = ir.VectorType(ir.IntType(32), LANES)


def address_of(builder: Any, row: Any, x: Any, lanes: int) -> Any:
    return builder.bitcast(builder.gep(row, [x]), ir.VectorType(row.type.pointee, lanes).as_pointer())


def _stored_form(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    if isinstance(kind, VectorType):
        return convert(context, builder, value, kind.dtype, dtype)
    return as_vector(context, builder, value, kind, dtype)


def read_lanes(builder: Any, row: Any, x: Any, end: Any, lanes: int) -> Any:
    address, left = address_of(builder, row, x, lanes), builder.sub(end, x)
    vector = address.type.pointee
    result = stack_variable(builder, vector)
    with builder.if_else(builder.icmp_signed(">=", left, left.type(lanes)), likely=True) as (whole, part):
        with whole:
            builder.store(builder.load(address, align=ANY_ALIGNMENT), result)
        with part:
            arguments = address, ir.IntType(32)(ANY_ALIGNMENT), leading_mask(builder, left, lanes), vector(None)
            builder.store(call_llvm(builder, f"llvm.masked.load.{llvm_suffix(vector)}.p0", vector, *arguments), result)
    return builder.load(result)


def write_lanes(builder: Any, row: Any, x: Any, end: Any, value: Any) -> None:
    lanes = value.type.count
    address, left = address_of(builder, row, x, lanes), builder.sub(end, x)
    with builder.if_else(builder.icmp_signed(">=", left, left.type(lanes)), likely=True) as (whole, part):
        with whole:
            builder.store(value, address, align=ANY_ALIGNMENT)
        with part:
            arguments = value, address, ir.IntType(32)(ANY_ALIGNMENT), leading_mask(builder, left, lanes)
            call_llvm(builder, f"llvm.masked.store.{llvm_suffix(value.type)}.p0", ir.VoidType(), *arguments)


def loading(lanes: int) -> Any:
    def load(row: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, start: Any, index: Any) -> Any:
            return builder.load(address_of(builder, start, index, lanes), align=ANY_ALIGNMENT)

        return VectorType(row.dtype, lanes), emit

    return intrinsic(load)


load, load_slim = loading(LANES), loading(SLIM)


@intrinsic
def slim(number: Any) -> Any:
    """As float32."""
    result = VectorType(types.float32, SLIM)
    return result, lambda context, builder, value: as_vector(context, builder, value, number, types.float32, SLIM)


@intrinsic
def store(row: Any, x: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, start: Any, index: Any, vector: Any) -> None:
        vector = _stored_form(context, builder, vector, value, row.dtype)
        builder.store(vector, address_of(builder, start, index, vector.type.count), align=ANY_ALIGNMENT)

    return types.none, emit


@intrinsic
def read(row: Any, x: Any, end: Any) -> Any:
    """Lanes at `end` and beyond are zero."""
    return VectorType(row.dtype), lambda context, builder, *place: read_lanes(builder, *place, lanes=LANES)  # type: ignore[misc]


@intrinsic
def write(row: Any, x: Any, end: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, start: Any, index: Any, stop: Any, vector: Any) -> None:
        write_lanes(builder, start, index, stop, _stored_form(context, builder, vector, value, row.dtype))

    return types.none, emit


@intrinsic
def read_channels(image: Any, row: Any, x: Any, end: Any) -> Any:
    """LANES pixels of an interleaved row, as a vector a channel. `x` and `end` count samples."""
    channels = image.channels
    result = types.UniTuple(VectorType(row.dtype), channels)

    def emit(context: Any, builder: Any, _: Any, start: Any, index: Any, stop: Any) -> Any:
        pixels = read_lanes(builder, start, index, stop, LANES * channels)
        split = [shuffle(builder, pixels, pixels, range(c, LANES * channels, channels)) for c in range(channels)]
        return context.make_tuple(builder, result, split)

    return result, emit


@intrinsic
def write_channels(image: Any, row: Any, x: Any, end: Any, values: Any) -> Any:
    """The reverse of `read_channels`. It takes four vectors, and ignores those that the image has no channel for."""
    channels = image.channels

    def emit(context: Any, builder: Any, _: Any, start: Any, index: Any, stop: Any, vectors: Any) -> None:
        pairs = zip(unpack_tuple(builder, vectors), values, strict=True)
        a, b, c, d = (_stored_form(context, builder, vector, kind, row.dtype) for vector, kind in pairs)
        halves = shuffle(builder, a, b, range(2 * LANES)), shuffle(builder, c, d, range(2 * LANES))
        order = [channel * LANES + lane for lane in range(LANES) for channel in range(channels)]
        write_lanes(builder, start, index, stop, shuffle(builder, *halves, order))

    return types.none, emit


def split_pairs(builder: Any, samples: Any, dtype: Any) -> list[Any]:
    lanes = samples.type.count // 2
    int32 = ir.VectorType(ir.IntType(32), lanes)
    if is_float(dtype):
        return [shuffle(builder, samples, samples, range(first, 2 * lanes, 2)) for first in (0, 1)]
    # Shifts part the two halves of a wider integer more cheaply than shuffles do.
    bits, shift_right = dtype.bitwidth, builder.ashr if dtype.signed else builder.lshr
    both = builder.zext(builder.bitcast(samples, ir.VectorType(ir.IntType(2 * bits), lanes)), int32)
    spare = int32([32 - bits] * lanes)
    halves = shift_right(builder.shl(both, spare), spare), shift_right(both, int32([bits] * lanes))
    return [builder.sitofp(half, ir.VectorType(ir.FloatType(), lanes)) for half in halves]


def join_pairs(builder: Any, even: Any, odd: Any, dtype: Any) -> Any:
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
    """The 2 * LANES samples from `x` on, as float32 vectors of the even ones and the odd ones."""

    def emit(context: Any, builder: Any, start: Any, index: Any) -> Any:
        samples = builder.load(address_of(builder, start, index, 2 * LANES), align=ANY_ALIGNMENT)
        return context.make_tuple(builder, PAIR, split_pairs(builder, samples, row.dtype))

    return PAIR, emit


@intrinsic
def write_pairs(row: Any, x: Any, end: Any, even: Any, odd: Any) -> Any:
    def emit(context: Any, builder: Any, start: Any, index: Any, stop: Any, first: Any, second: Any) -> None:
        write_lanes(builder, start, index, stop, join_pairs(builder, first, second, row.dtype))

    return types.none, emit


@intrinsic
def prefetch(rows: Any, x: Any) -> Any:
    """Start bringing the cache line at `x` of a tuple of rows closer. It is harmless at any address.

    The processor's own prefetching starts over on every row, which leaves short rows waiting for memory.
    """

    def emit(context: Any, builder: Any, starts: Any, index: Any) -> None:
        for_reading, to_second_level, data = map(ir.IntType(32), (0, 2, 1))
        for start in unpack_tuple(builder, starts):
            address = builder.bitcast(builder.gep(start, [index]), BYTE_POINTER)
            call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, to_second_level, data)

    return types.none, emit
