"""The 8-point DCT, of eight vectors that each hold one sample of many transforms."""

import math

from rtfilter_kernels.engine.jit import inline
from rtfilter_kernels.engine.vector import Vector

BLOCK = 8

Eight = tuple[Vector, Vector, Vector, Vector, Vector, Vector, Vector, Vector]
C1, C2, C3, C4, C5, C6, C7 = (math.cos(k * math.pi / 16) / 2 for k in range(1, 8))
TAPER = tuple(math.sin((i + 1) * math.pi / (BLOCK + 1)) for i in range(BLOCK))  # against the edges of blocks


@inline
def _odd_part(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Compute the odd half of the 8-point DCT, which is its own inverse."""
    return (
        a * C1 + b * C3 + c * C5 + d * C7,
        a * C3 - b * C7 - c * C1 - d * C5,
        a * C5 - b * C1 + c * C7 + d * C3,
        a * C7 - b * C5 + c * C3 - d * C1,
    )


@inline
def forward(s: Eight) -> Eight:
    """Return the orthonormal DCT of eight samples."""
    a, b, c, d = s[0] + s[7], s[1] + s[6], s[2] + s[5], s[3] + s[4]
    odd, outer, inner = _odd_part(s[0] - s[7], s[1] - s[6], s[2] - s[5], s[3] - s[4]), a - d, b - c
    a, b = (a + d) * C4, (b + c) * C4
    return a + b, odd[0], outer * C2 + inner * C6, odd[1], a - b, odd[2], outer * C6 - inner * C2, odd[3]


@inline
def inverse(f: Eight) -> Eight:
    """Return the eight samples that have this DCT."""
    odd, plus, minus = _odd_part(f[1], f[3], f[5], f[7]), (f[0] + f[4]) * C4, (f[0] - f[4]) * C4
    outer, inner = f[2] * C2 + f[6] * C6, f[2] * C6 - f[6] * C2
    a, b, c, d = plus + outer, minus + inner, minus - inner, plus - outer
    return a + odd[0], b + odd[1], c + odd[2], d + odd[3], d - odd[3], c - odd[2], b - odd[1], a - odd[0]
