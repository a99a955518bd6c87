"""The last stage: brighten, balance and sharpen a filter's unrounded result, leave grain in it, and round it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rtfilter.core.images import Image
from rtfilter.frames.adjustments import Adjustments
from rtfilter.frames.curves import Curve
from rtfilter.frames.light import LightRange
from rtfilter.frames.metering import AutoExposure
from rtfilter.frames.white_balance import AutoWhiteBalance
from rtfilter.frames.yuv import MATRICES
from rtfilter_kernels import look
from rtfilter_kernels.engine.arguments import Record, Slot
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.look import Colours, Lift, Texture
from rtfilter_kernels.threads.pool import Job, Program, chain, strips_for

METERED_SHAPE, METERING_PERIOD = (40, 64), 8  # So many samples are looked at, on one of so many frames.
NOISE_RANGE = 3.0  # Nine samples of noise span about so many of its sigmas.
MOST_NOISE_RANGE = 2**14  # which int16 can hold


class PlaneUnits(NamedTuple):
    """What the planes mean, each of which is (sample - black) * gain."""

    black: float
    gain: float
    matrix: str | None = None  # if they are Y, U and V
    order: str | None = None  # if they are red, green and blue, in this order


class Meters:
    """What is known of a video's light. It outlasts a filter, so that the picture does not jump when that restarts."""

    def __init__(self) -> None:
        self.exposure, self.white_balance = AutoExposure(), AutoWhiteBalance()
        self.stops: float | None = None  # that were added to the last frame


class Finisher:
    """Give each frame of one video its look. The filter writes to `results`, and a call takes them from there."""

    def __init__(
        self,
        planes: Sequence[Image],
        outs: Sequence[Image],
        units: PlaneUnits,
        light: LightRange,
        curve: Curve,
        threads: int,
    ) -> None:
        """Prepare for planes like these. Bytes have their results in fixed point."""
        self._units, self._light, self._curve = units, light, curve
        dtype = np.dtype(np.int16) if planes[0].dtype == np.uint8 else planes[0].dtype
        self.results = [padded(plane.shape, dtype) for plane in planes]
        self._planes, self._outs = [Slot(plane) for plane in planes], [Slot(out) for out in outs]
        self._texture, self._colours, self._lifts = (
            Record(Texture()),
            Record(Colours()),
            [Record(Lift()) for _ in "rgby"],
        )
        self._noise_ranges = Slot(np.zeros((1, 1), np.float32))
        self._places = [_metered_places(plane.shape, planes[0].shape) for plane in planes]
        self._metered_for: Adjustments | None = None
        self._age = 0
        self._program = Program(self._jobs(threads), threads)

    def __call__(
        self,
        planes: Sequence[Image],
        outs: Sequence[Image],
        adjustments: Adjustments,
        meters: Meters,
        noise_left: Callable[[], Image],
    ) -> None:
        """Write `outs`. `noise_left` gives the sigma of the first result's noise by region, in the frame's units."""
        self._age += 1
        if self._age >= METERING_PERIOD or adjustments != self._metered_for:
            self._age, self._metered_for = 0, adjustments
            if adjustments.scales_light:
                self._meter(adjustments, meters)
            if adjustments.sharpen:
                ranges = noise_left() * (NOISE_RANGE * self._units.gain)
                self._noise_ranges.hold(np.minimum(ranges, MOST_NOISE_RANGE, dtype=np.float32))
        self._hold_lifts(adjustments, meters)
        self._texture.hold(Texture(adjustments.sharpen, adjustments.grain))
        slots = (*self._planes, *self._outs)
        for slot, array in zip(slots, (*planes, *outs), strict=True):
            slot.hold(array)
        self._program()
        for slot in slots:
            slot.release()

    def _meter(self, adjustments: Adjustments, meters: Meters) -> None:
        """Look at a few samples of the results."""
        (black, gain, matrix, order), light = self._units, self._light
        samples = [result[places] for result, places in zip(self.results, self._places, strict=True)]
        levels = light.levels((samples[0] if matrix else np.mean(samples, axis=0)) / np.float32(gain) + black)
        if matrix:
            neutral = light.neutral([each / gain + black for each in samples[1:]]) if light.is_yuv else black
            (red, blue), scale = MATRICES[matrix], 2 * light.span / light.chroma_span
            colours = Colours((neutral - black) * gain, (1 - red) * scale, (1 - blue) * scale, red, blue)
            self._colours.hold(colours)
        if adjustments.brighten == "auto":
            meters.exposure.meter(levels, self._curve)
        if adjustments.white_balance and matrix:
            u, v = ((each.astype(np.float32) - colours.neutral) / (gain * light.span) for each in samples[1:])
            u, v = u * colours.blue_scale, v * colours.red_scale
            rgb = [levels + v, levels - (red * v + blue * u) / (1 - red - blue), levels + u]
        elif adjustments.white_balance and order:
            rgb = [light.levels(samples[order.index(name)] / gain + black) for name in "rgb"]
        else:
            return
        meters.white_balance.meter(self._curve.light(np.reshape(rgb, (3, -1))).T)

    def _hold_lifts(self, adjustments: Adjustments, meters: Meters) -> None:
        """Move the automatic settings on by a frame, and set the curves of red, green, blue and grey."""
        is_auto = adjustments.brighten == "auto"
        meters.stops = meters.exposure.next_stops(meters.stops) if is_auto else float(adjustments.brighten) or None
        balance = meters.white_balance.next_gains() if adjustments.white_balance else [1.0] * 3
        # No channel is dimmed, or a highlight would either keep the cast, or get the opposite one where it is blown.
        exposure = max(2 ** (meters.stops or 0), 1 / min(balance))
        black = (self._light.black - self._units.black) * self._units.gain
        white, is_fixed_point = black + self._light.span * self._units.gain, self.results[0].dtype.kind == "i"
        for record, gain in zip(self._lifts, (*balance, 1), strict=True):
            record.hold(self._curve.lift(max(gain * exposure, 1), black, white, is_fixed_point=is_fixed_point))

    def _jobs(self, threads: int) -> list[Job]:
        results, (*_, matrix, order) = self.results, self._units
        rows = scratch(look.SCRATCH_ROWS, max(result.shape[1] for result in results), results[0].dtype)
        tints = {result.shape: padded(result.shape, result.dtype) for result in results[1:] if matrix}
        chroma = tuple(results), tuple(self._outs[1:])
        jobs = [
            Job(
                look.finish_chroma,
                (*chroma, tint, self._colours, tuple(self._lifts), rows),
                strips_for(len(tint), threads),
            )
            for tint in tints.values()
        ]
        tint = next(iter(tints.values()), results[0][:0])
        for index, result in enumerate(results[:1] if matrix else results):
            lift = self._lifts["rgb".index(order[index]) if order else -1]
            arguments = result, self._planes[index], self._outs[index], self._texture, self._noise_ranges, lift, tint
            jobs.append(Job(look.finish_plane, (*arguments, rows), strips_for(len(result), threads)))
        return chain(jobs)


def _metered_places(shape: tuple[int, ...], first: tuple[int, ...]) -> tuple[Image, ...]:
    """Return the indices of evenly spread samples of a plane, which lie alike in all planes of a frame."""
    counts = map(min, METERED_SHAPE, first)
    return np.ix_(*((2 * np.arange(n) + 1) * size // (2 * n) for n, size in zip(counts, shape, strict=True)))
