"""Provide the vector operations other than arithmetic: conversion, selection, reduction and table look-up."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

from rtfilter_kernels.engine.vector import (
    LANES,
    MASK,
    VectorType,
    arithmetic,
    as_vector,
    broadcast,
    call_llvm,
    extreme,
    has_feature,
    is_float,
    lanewise,
    llvm_suffix,
    shuffle,
)

ROUNDING_BIAS = 1.5 * 2**23  # adding this to a small float32 leaves the nearest integer in its low bits


def intrinsic(define: Callable[..., Any]) -> Any:
    """Turn `define` into a function that kernels can call, and that generates LLVM code in place.

    `define(*argument types)` returns the result's type and a function `emit(context, builder, *values)`.
    """

    def typing(typing_context: Any, *kinds: Any) -> Any:
        kinds = tuple(map(types.unliteral, kinds))
        result, emit = define(*kinds)
        packed = types.StarArgTuple.from_types(kinds)

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [builder.extract_value(arguments[0], index) for index in range(len(kinds))]
            value = emit(context, builder, *values)
            return context.get_dummy_value() if result is types.none else value

        return result(packed), lower

    typing.__name__, typing.__doc__ = define.__name__, define.__doc__
    return extending.intrinsic(typing)


def dtype_of(like: Any) -> Any:
    """Return the dtype of a number, a NumPy scalar class, a vector, a row or rows, given its Numba type."""
    return getattr(like, "instance_type", None) or getattr(like, "dtype", like)


def convert(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    """Emit the conversion of a vector from the dtype `source` to `target`.

    Floats round to the nearest integer, ties to even, and saturate if the target has under 32 bits. Integers wrap.
    """
    result = context.get_value_type(VectorType(target, value.type.count))
    if source == target:
        return value
    if is_float(source) and is_float(target):
        return (builder.fpext if target.bitwidth > source.bitwidth else builder.fptrunc)(value, result)
    if is_float(target):
        return (builder.sitofp if source.signed else builder.uitofp)(value, result)
    if is_float(source):
        value, source = nearest_int32(builder, value, source, target), types.int32
    if source.bitwidth == target.bitwidth:
        return value
    widen = builder.sext if source.signed else builder.zext
    return (builder.trunc if target.bitwidth < source.bitwidth else widen)(value, result)


def nearest_int32(builder: Any, value: Any, source: Any, target: Any) -> Any:
    """Emit the rounding of floats to int32, saturated to the range of `target` if that has under 32 bits."""
    int32 = ir.VectorType(ir.IntType(32), value.type.count)
    if target.bitwidth < 32 and source == types.float32:
        # A value too low for int32 converts to its minimum anyway. The clamp then folds into the pack instructions.
        value = extreme("<")(builder, source, value, value.type([float(target.maxval)] * int32.count))
        whole = call_llvm(builder, f"llvm.lrint.{llvm_suffix(int32)}.{llvm_suffix(value.type)}", int32, value)
        return clamp(builder, types.int32, whole, target.minval, target.maxval)
    if target.bitwidth < 32:
        value = clamp(builder, source, value, float(target.minval), float(target.maxval))
    return builder.fptosi(lanewise(builder, "rint", value), int32)


def clamp(builder: Any, dtype: Any, value: Any, low: float, high: float) -> Any:
    """Emit a vector with each lane limited to the range from `low` to `high`."""
    value = extreme(">")(builder, dtype, value, value.type([low] * value.type.count))
    return extreme("<")(builder, dtype, value, value.type([high] * value.type.count))


@intrinsic
def cast(value: Any, like: Any) -> Any:
    """Return a vector or a number as a vector with the dtype of `like`, converted as `convert` describes."""
    dtype = dtype_of(like)

    def emit(context: Any, builder: Any, vector: Any, _: Any) -> Any:
        if isinstance(value, VectorType):
            return convert(context, builder, vector, value.dtype, dtype)
        return as_vector(context, builder, vector, value, dtype)

    return VectorType(dtype, getattr(value, "lanes", LANES)), emit


@intrinsic
def reinterpret(vector: Any, like: Any) -> Any:
    """Return the bits of a vector under the dtype of `like`, which must have the same size."""
    result = VectorType(dtype_of(like))
    return result, lambda context, builder, value, _: builder.bitcast(value, context.get_value_type(result))


@intrinsic
def holds_floats(like: Any) -> Any:
    """Return whether `like` has a float dtype. This is known at compile time, so a branch on it costs nothing."""
    return types.boolean, lambda context, builder, _: context.get_constant(types.boolean, is_float(dtype_of(like)))


@intrinsic
def holds_bytes(like: Any) -> Any:
    """Return whether `like` has an 8-bit dtype. This is known at compile time, so a branch on it costs nothing."""
    return types.boolean, lambda context, builder, _: context.get_constant(types.boolean, dtype_of(like).bitwidth == 8)


@intrinsic
def lane_bits(mask: Any) -> Any:
    """Return a mask as an integer, with the first lane as its lowest bit. It is 0 if no lane is set."""
    bits = ir.IntType(mask.lanes)
    return types.int64, lambda context, builder, lanes: builder.zext(builder.bitcast(lanes, bits), ir.IntType(64))


@intrinsic
def trailing_zeros(number: Any) -> Any:
    """Return the place of the lowest bit that is set in an integer."""
    return number, lambda context, builder, value: builder.cttz(value, ir.IntType(1)(0))


@intrinsic
def shift_in(before: Any, vector: Any) -> Any:
    """Return a vector moved up by one lane, with the last lane of `before` as its first."""
    lanes = range(vector.lanes - 1, 2 * vector.lanes - 1)
    return vector, lambda context, builder, first, second: shuffle(builder, first, second, lanes)


@intrinsic
def weigh(vector: Any, weight: Any) -> Any:
    """Return `vector * weight`, in fixed point and rounded if the vector is int16.

    For an int16 vector, an int16 weight counts in units of 2**-15, and a float weight must be below 1.
    """

    def emit(context: Any, builder: Any, value: Any, factor: Any) -> Any:
        if is_float(weight) and not is_float(vector.dtype):
            factor = builder.fmul(factor, factor.type(2**15))
        factor = as_vector(context, builder, factor, weight, vector.dtype, vector.lanes)
        if is_float(vector.dtype):
            return arithmetic("mul")(builder, vector.dtype, value, factor)
        return _rounded_product(builder, value, factor)

    return vector, emit


def _rounded_product(builder: Any, a: Any, b: Any) -> Any:
    """Emit `a * b / 2**15`, rounded, for two int16 vectors."""
    lanes = a.type.count
    if lanes > LANES and has_feature("avx512bw"):  # LLVM does not find these instructions by itself
        return call_llvm(builder, "llvm.x86.avx512.pmul.hr.sw.512", a.type, a, b)
    if lanes > LANES:
        halves = ([shuffle(builder, v, v, range(first, first + LANES)) for v in (a, b)] for first in (0, LANES))
        low, high = (_rounded_product(builder, *half) for half in halves)
        return shuffle(builder, low, high, range(lanes))
    if has_feature("avx2"):
        return call_llvm(builder, "llvm.x86.avx2.pmul.hr.sw", a.type, a, b)
    wide = ir.VectorType(ir.IntType(32), lanes)
    product = builder.add(builder.mul(builder.sext(a, wide), builder.sext(b, wide)), wide([2**14] * lanes))
    return builder.trunc(builder.ashr(product, wide([15] * lanes)), a.type)


@intrinsic
def lane_numbers() -> Any:
    """Return the float32 vector 0, 1, ..., LANES - 1."""
    return VectorType(types.float32), lambda context, builder: ir.VectorType(ir.FloatType(), LANES)(list(range(LANES)))


@intrinsic
def where(mask: Any, yes: Any, no: Any) -> Any:
    """Return `yes` in the lanes where `mask` is set, and `no` in the others. One of the two may be a number."""
    result = yes if isinstance(yes, VectorType) else no

    def emit(context: Any, builder: Any, chosen: Any, a: Any, b: Any) -> Any:
        a, b = (as_vector(context, builder, *each, result.dtype, result.lanes) for each in ((a, yes), (b, no)))
        return builder.select(chosen, a, b)

    return result, emit


@intrinsic
def is_finite(vector: Any) -> Any:
    """Return a mask of the lanes that are neither NaN nor infinite."""

    def emit(context: Any, builder: Any, value: Any) -> Any:
        if not is_float(vector.dtype):
            return context.get_value_type(MASK)([1] * LANES)
        return builder.fcmp_ordered("<", lanewise(builder, "fabs", value), value.type([float("inf")] * LANES))

    return MASK, emit


@intrinsic
def first_lanes(count: Any) -> Any:
    """Return a mask of the first `count` lanes."""
    return MASK, lambda context, builder, value: leading_mask(builder, value, LANES)


def leading_mask(builder: Any, count: Any, lanes: int) -> Any:
    """Emit a mask of `lanes` lanes, of which the first `count` are set."""
    count = builder.trunc(count, ir.IntType(32))
    return builder.icmp_signed(
        "<", ir.VectorType(count.type, lanes)(list(range(lanes))), broadcast(builder, count, lanes)
    )


@intrinsic
def sqrt(vector: Any) -> Any:
    """Return the square root of each lane."""
    return vector, lambda context, builder, value: lanewise(builder, "sqrt", value)


@intrinsic
def add_fraction(base: Any, numerator: Any, bits: Any) -> Any:
    """Return `base + numerator / 2**bits`. Integers round to nearest, ties to even."""

    def emit(context: Any, builder: Any, whole: Any, part: Any, count: Any) -> Any:
        unit = builder.shl(count.type(1), count)
        numbers = count, unit, count.type(1)
        shift, unit, one = (as_vector(context, builder, n, bits, base.dtype, base.lanes) for n in numbers)
        if is_float(base.dtype):
            return builder.fadd(whole, builder.fdiv(part, unit))
        odd = builder.and_(builder.add(whole, builder.ashr(part, shift)), one)
        rounding = builder.add(builder.sub(builder.lshr(unit, one), one), odd)
        return builder.add(whole, builder.ashr(builder.add(part, rounding), shift))

    return base, emit


def _reduction(combine: Any) -> Any:
    """Return a kernel function that combines all the lanes of a vector into one number."""

    def reduce(vector: Any) -> Any:
        def emit(context: Any, builder: Any, value: Any) -> Any:
            while (half := value.type.count // 2) > 0:
                halves = (shuffle(builder, value, value, range(start, start + half)) for start in (0, half))
                value = combine(builder, vector.dtype, *halves)
            return builder.extract_element(value, ir.IntType(32)(0))

        return vector.dtype, emit

    return intrinsic(reduce)


lane_sum = _reduction(arithmetic("add"))
lane_min = _reduction(extreme("<"))
lane_max = _reduction(extreme(">"))


@intrinsic
def running_sum(steps: Any, previous: Any, image: Any) -> Any:
    """Return the cumulative sum of `steps` for each of the image's interleaved channels.

    It continues from `previous`, which is the result for the vector before this one in the row.
    """
    channels = image.channels
    add = arithmetic("add")

    def emit(context: Any, builder: Any, total: Any, before: Any, _: Any) -> Any:
        shift = channels
        while shift < LANES:
            shifted = shuffle(builder, total.type(None), total, range(LANES - shift, 2 * LANES - shift))
            total = add(builder, steps.dtype, total, shifted)
            shift *= 2
        carried = shuffle(builder, before, before, [LANES - channels + lane % channels for lane in range(LANES)])
        return add(builder, steps.dtype, total, carried)

    return steps, emit


@intrinsic
def look_up(table: Any, index: Any) -> Any:
    """Return `table[index]` in each lane, for a vector of LANES bytes and a wide one. An index past the end gives 0."""

    def emit(context: Any, builder: Any, entries: Any, places: Any) -> Any:
        if has_feature("avx2"):  # its shuffle works in each half, and gives 0 where an index has its top bit set
            marked = lanewise(builder, "uadd.sat", places, places.type([128 - LANES] * index.lanes))
            twice = shuffle(builder, entries, entries, range(2 * LANES))
            return call_llvm(builder, "llvm.x86.avx2.pshuf.b", places.type, twice, marked)
        found = places.type(None)
        inside = builder.and_(places, places.type([LANES - 1] * index.lanes))
        for lane in map(ir.IntType(32), range(index.lanes)):
            entry = builder.extract_element(entries, builder.extract_element(inside, lane))
            found = builder.insert_element(found, entry, lane)
        return builder.select(builder.icmp_unsigned("==", inside, places), found, places.type(None))

    return index, emit
