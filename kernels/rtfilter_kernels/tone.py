"""Brighten a picture: multiply its light by a factor that falls toward white, so that highlights roll off."""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import load, load_pairs, prefetch, read_channels, write, write_channels
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.simd import cast, holds_bytes, holds_floats, reinterpret, sqrt
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.engine.wide import FRACTION_BITS

# A float's bits grow about as its logarithm does. So this, less a quarter of them, is its inverse fourth root to 3 %.
ROOT_GUESS = 0x4F58CAE5


class Tone(NamedTuple):
    """The curve that brightens a picture."""

    black: float = 0.0
    span: float = 1.0  # from there to white
    neutral: float = 0.0  # the value that lifting leaves as it is
    gain: float = 1.0


@inline
def lift_factor(value: Vector, tone: Tone, out: Rows) -> Vector:
    """Return the factor for a value: `gain` in the dark, falling so that white stays white.

    It is only as precise as the dtype of `out` needs.
    """
    level = min(max(value * (1 / tone.span) - tone.black / tone.span, 0), 1)
    power = level * level * (level * level) * (tone.gain * tone.gain * tone.gain * tone.gain - 1) + 1
    if not holds_bytes(out):
        return tone.gain / sqrt(sqrt(power))
    # The series of (1 - error) ** -0.25 corrects the guess, in half the time of two roots and a division.
    root = reinterpret(ROOT_GUESS - (reinterpret(cast(power, np.float32), np.int32) >> 2), np.float32)
    error, gain = 1 - cast(power, root) * (root * root) * (root * root), tone.gain
    return cast(root * (((error * (15 / 128 * gain) + 5 / 32 * gain) * error + gain / 4) * error + gain), value)


@inline
def lifted_colour(a: Vector, b: Vector, c: Vector, tone: Tone, out: Rows) -> tuple[Vector, Vector, Vector]:
    """Brighten three channels by the factor for the brightest, which keeps the colour and clips none."""
    factor, black = lift_factor(max(max(a, b), c), tone, out), tone.black
    return (a - black) * factor + black, (b - black) * factor + black, (c - black) * factor + black


@Kernel
def lift_planes(
    planes: tuple[Rows, ...], outs: tuple[Rows, ...], guide: Rows, tone: Tone, like: Rows, start: int, stop: int
) -> None:
    """Brighten padded planes of one size by the factor for `guide`, computing in the dtype of `like`.

    `guide` is the luma with a row for each of the planes'. It is padded too, and as wide as they are or twice that.
    """
    width, unit = outs[0].samples, 1.0 if holds_floats(guide) else 2.0**-FRACTION_BITS  # or else bytes in fixed point
    in_units = Tone(tone.black / unit, tone.span / unit, tone.neutral, tone.gain)
    for y in range(start, stop):
        for x in range(0, width, LANES):
            if tone.gain == 1:
                factor = cast(1, like)
            elif guide.samples == width:
                factor = lift_factor(cast(load(guide[y], x), like), in_units, outs[0])
            else:
                prefetch((guide[y + 1],), 2 * x)
                factor = lift_factor(cast(load_pairs(guide[y], 2 * x)[1], like), in_units, outs[0])
            for index in range(len(planes)):
                plane, out = planes[index], outs[index]
                prefetch((plane[y + 1], out[y + 1]), x)
                write(out[y], x, width, (cast(load(plane[y], x), like) * unit - tone.neutral) * factor + tone.neutral)


@Kernel
def lift_colour(unrounded: Rows, out: Rows, tone: Tone, start: int, stop: int) -> None:
    """Brighten an interleaved image of floats."""
    for y in range(start, stop):
        for x in range(0, unrounded.samples, LANES * unrounded.channels):
            pixel = read_channels(unrounded, unrounded[y], x, unrounded.samples)
            a, b, c = lifted_colour(pixel[0], pixel[1], pixel[2], tone, out)
            write_channels(out, out[y], x, out.samples, (a, b, c, pixel[-1]))
