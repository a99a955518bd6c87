"""Powers of vectors. No CPU has the instruction, and the C library works one lane at a time."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from rtfilter_kernels.engine.jit import inline
from rtfilter_kernels.engine.numba_internals import OPTIONS
from rtfilter_kernels.engine.simd import cast, intrinsic, reinterpret
from rtfilter_kernels.engine.vector import Vector, lanewise

MANTISSA_BITS = 23
ONE = 127 << MANTISSA_BITS


def _fit(function: Any, low: float, high: float) -> tuple[float, ...]:
    return tuple(
        np.polynomial.Chebyshev.interpolate(function, 3, (low, high)).convert(kind=np.polynomial.Polynomial).coef
    )


LOG2 = _fit(np.log2, 1, 2)
EXP2 = _fit(np.exp2, -0.5, 0.5)


def power(base: Vector, exponent: Vector) -> Vector:
    """`base ** exponent` for base >= 0: exact in float64, and in float32 good to 0.1 %, enough for 8-bit pixels."""
    raise TypeError("power works only inside kernels")


@overload(power, jit_options=OPTIONS | {"forceinline": True}, strict=False)
def _choose(base: Any, exponent: Any) -> Any:
    return _by_cubics if base.dtype == types.float32 else lambda base, exponent: _by_library(base, exponent)


@intrinsic
def _by_library(base: Any, exponent: Any) -> Any:
    return base, lambda context, builder, *values: lanewise(builder, "pow", *values)


def _by_cubics(base: Vector, exponent: Vector) -> Vector:
    return exp2(log2(base) * exponent)


@inline
def log2(value: Vector) -> Vector:
    """For float32, good to 0.001."""
    bits = reinterpret(value, np.int32)
    octave = (bits - ONE) >> MANTISSA_BITS
    m = reinterpret(bits - (octave << MANTISSA_BITS), np.float32)
    return cast(octave, np.float32) + ((LOG2[3] * m + LOG2[2]) * m + LOG2[1]) * m + LOG2[0]


@inline
def exp2(value: Vector) -> Vector:
    whole = cast(value, np.int32)
    f = value - cast(whole, np.float32)
    scale = reinterpret((max(whole, -127) << MANTISSA_BITS) + ONE, np.float32)
    return (((EXP2[3] * f + EXP2[2]) * f + EXP2[1]) * f + EXP2[0]) * scale
