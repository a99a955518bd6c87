"""Compute powers, logarithms and exponentials of vectors, which the C library would do one lane at a time."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from rtfilter_kernels.engine.jit import inline
from rtfilter_kernels.engine.numba_internals import OPTIONS
from rtfilter_kernels.engine.simd import cast, intrinsic, reinterpret
from rtfilter_kernels.engine.vector import Vector, lanewise

MANTISSA_BITS = 23
BITS_OF_ONE = 127 << MANTISSA_BITS  # 1.0 as a float32


def _fit_cubic(function: Any, low: float, high: float) -> tuple[float, ...]:
    """Return the coefficients, constant first, of a cubic that approximates `function` from `low` to `high`."""
    return tuple(
        np.polynomial.Chebyshev.interpolate(function, 3, (low, high)).convert(kind=np.polynomial.Polynomial).coef
    )


LOG2 = _fit_cubic(np.log2, 1, 2)
EXP2 = _fit_cubic(np.exp2, -0.5, 0.5)


def power(base: Vector, exponent: Vector) -> Vector:
    """Return `base ** exponent` for base >= 0: exact in float64, and in float32 good to 0.1 %, enough for 8 bits."""
    raise TypeError("power works only inside kernels")


@overload(power, jit_options=OPTIONS | {"forceinline": True}, strict=False)
def _choose(base: Any, exponent: Any) -> Any:
    """Choose the implementation of `power` for the vectors' dtype."""
    return _by_cubics if base.dtype == types.float32 else lambda base, exponent: _by_library(base, exponent)


@intrinsic
def _by_library(base: Any, exponent: Any) -> Any:
    return base, lambda context, builder, *values: lanewise(builder, "pow", *values)


def _by_cubics(base: Vector, exponent: Vector) -> Vector:
    return exp2(log2(base) * exponent)


@inline
def log2(value: Vector) -> Vector:
    """Return the base-2 logarithm of a float32 vector, good to 0.001."""
    bits = reinterpret(value, np.int32)
    exponent = (bits - BITS_OF_ONE) >> MANTISSA_BITS
    mantissa = reinterpret(bits - (exponent << MANTISSA_BITS), np.float32)
    return cast(exponent, np.float32) + ((LOG2[3] * mantissa + LOG2[2]) * mantissa + LOG2[1]) * mantissa + LOG2[0]


@inline
def exp2(value: Vector) -> Vector:
    """Return 2 to the power of a float32 vector, approximated by a cubic."""
    whole = cast(value, np.int32)
    fraction = value - cast(whole, np.float32)
    scale = reinterpret((max(whole, -127) << MANTISSA_BITS) + BITS_OF_ONE, np.float32)
    return (((EXP2[3] * fraction + EXP2[2]) * fraction + EXP2[1]) * fraction + EXP2[0]) * scale
