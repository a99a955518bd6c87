"""The filter context: a video filter, with the conversion and the queue that suit it to one kind of frame."""

import dataclasses
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rtfilter.core.checks import for_each_channel
from rtfilter.core.images import Image, as_rows, colour_count
from rtfilter.frames.adjustments import Adjustments
from rtfilter.frames.colour import is_grey, noise_in_planes
from rtfilter.frames.curves import curve_for
from rtfilter.frames.deflickering import Deflickerer
from rtfilter.frames.destriping import Destriper
from rtfilter.frames.light import LightRange
from rtfilter.frames.look import Finisher, Meters, PlaneUnits
from rtfilter.frames.offsets import layout_of
from rtfilter.frames.planes import ColourFormat, PlaneConverter, PlaneFormat, copy_unrounded
from rtfilter.frames.unpacking import Images
from rtfilter.noise.models import kind_of, scaled
from rtfilter.video.filter import Settings, VideoFilter


class QueuedFrame(NamedTuple):
    """A frame to be filtered, with the settings that held when it came."""

    images: Images
    deliver: Callable[[Images], None]  # is called with the result
    adjustments: Adjustments = Adjustments()
    outs: Sequence[Image | None] = ()  # for each image, where its result may be written directly


class FilterContext:
    """Run one video filter on frames that are all laid out like the first.

    Each frame is destriped, deflickered, converted to planes, filtered, given its look and converted back. If the
    filter looks ahead, frames wait in a queue until it has seen enough later ones, or until `drain` is called.
    """

    def __init__(
        self, images: Images, settings: Settings, filter_class: type[VideoFilter], meters: Meters | None = None
    ) -> None:
        self._layout = _layout(images, settings)
        first = images[0]
        count = colour_count(first) if first.ndim == 3 else len(images)
        noise = settings.noise if isinstance(settings.noise, str) else for_each_channel("noise", settings.noise, count)
        self._bit_depth = settings.bit_depth if first.dtype.char == "H" else None

        # Chroma has no brightness for signal-dependent noise to depend on, so under that the channels stay as they are.
        colour = None
        if first.ndim == 3 and count == 3 and kind_of(noise) == "additive":
            subsampled = filter_class.subsamples_chroma(settings.method, first)
            colour = ColourFormat(settings.channel_order, self._bit_depth, subsampled)
        self._is_grey = None  # this matters only for noise that is given
        if colour and not isinstance(noise, str):
            self._is_grey = bool(is_grey(first))
            noise = noise_in_planes(noise, settings.channel_order, grey=self._is_grey)  # type: ignore[arg-type]
            if colour.subsampled:  # the mean of four samples has half the sigma
                noise = noise[0], *(scaled(model, 0.5) for model in noise[1:])

        self.filter = filter_class(dataclasses.replace(settings, noise=noise, bit_depth=self._bit_depth), first)
        self.meters, self._colour = meters or Meters(), colour
        self._has_chroma = bool(colour) or len(images) == 3
        self._plane_count = count
        self._converters: dict[PlaneFormat | None, PlaneConverter] = {}
        self._finisher: Finisher | None = None
        self._destriper: Destriper | None = None
        self._deflickerer = None
        if settings.deflicker:
            sources = [as_rows(image) for image in images]
            self._deflickerer = Deflickerer(sources, self._bit_depth, settings.encoding.full_range)
        self._queue: deque[QueuedFrame] = deque()

    def accepts(self, images: Images, settings: Settings) -> bool:
        """Return whether this frame can follow the earlier ones. If not, it needs a new context."""
        if self._layout != _layout(images, settings) or not self.filter.accepts(images[0]):
            return False
        return self._is_grey is None or is_grey(images[0]) in (None, self._is_grey)

    def submit(self, frame: QueuedFrame, *, wait: bool = True) -> None:
        """Take a frame, and deliver the result of the one that now has all the later frames it can use.

        Without `wait`, the results of all frames are delivered, this one's too.
        """
        keep = self.filter.delay if wait else 0
        self._destriper = (
            (self._destriper or Destriper(frame.images, self._bit_depth)) if frame.adjustments.destripe else None
        )
        if self._destriper:
            frame = frame._replace(images=self._destriper(frame.images))
        if self._deflickerer:
            frame = frame._replace(images=self._deflickerer(frame.images))
        if keep:
            frame = frame._replace(images=tuple(image.copy() for image in frame.images))  # the caller may reuse them
        if self.filter.delay:
            sources = [as_rows(image) for image in frame.images]
            planes = self._converter_for(sources, self.filter.plane_format).to_planes(sources)
            self.filter.look_ahead(planes, self._strengths(frame.adjustments))
        self._queue.append(frame)
        self.drain(keep)

    def drain(self, keep: int = 0) -> None:
        """Filter and deliver the frames that wait, oldest first, until only `keep` are left."""
        while len(self._queue) > keep:
            frame = self._queue.popleft()
            frame.deliver(self._filtered(frame))

    def check_depth(self, images: Images) -> None:
        """Raise ValueError if the frame holds a value that its bit depth cannot."""
        for image in images if self._bit_depth and self._bit_depth < 16 else ():
            if (most := _without_alpha(image).max()) >> self._bit_depth:
                raise ValueError(f"the frame holds {most}, too much for bit_depth={self._bit_depth}")

    def _filtered(self, frame: QueuedFrame) -> Images:
        """Convert a frame to planes, filter it, give it its look and convert it back.

        At strength 0 the filter still advances, but its result is discarded.
        """
        sources = [as_rows(image) for image in frame.images]
        outs = [
            np.empty(source.shape, source.dtype) if out is None else as_rows(out)
            for source, out in zip(sources, frame.outs or [None] * len(sources), strict=False)
        ]
        has_look, strengths = frame.adjustments.has_look, self._strengths(frame.adjustments)
        converter = self._converter_for(sources, self.filter.unrounded_format if has_look else self.filter.plane_format)
        planes, targets = converter.to_planes(sources), converter.result_planes(outs)
        if has_look and not self._finisher:
            self._finisher = self._make_finisher(sources, planes, targets, converter)
        finisher = self._finisher if has_look else None
        results = finisher.results if finisher else targets

        self.filter(planes, results, strengths)
        for plane, result, strength in zip(planes, results, strengths, strict=True):
            if not strength:
                copy_unrounded(plane, result)
        if finisher:
            finisher(planes, targets, frame.adjustments, self.meters, lambda: self._noise_left(strengths[0]))
        else:
            self.meters.stops = None
        converter.from_planes(sources, outs)
        if not (finisher or any(strengths)):  # not even the way to planes and back may change a sample
            for source, out in zip(sources, outs, strict=True):
                out[...] = source
        return tuple(map(self._like_source, outs, frame.images))

    def _strengths(self, adjustments: Adjustments) -> list[float]:
        luma, chroma = adjustments.strength, adjustments.chroma_strength
        return [luma, chroma, chroma] if self._has_chroma and chroma is not None else [luma] * self._plane_count

    def _converter_for(self, sources: Sequence[Image], plane_format: PlaneFormat | None) -> PlaneConverter:
        if plane_format not in self._converters:
            noise, threads = self.filter.chroma_noise, self.filter.threads
            self._converters[plane_format] = PlaneConverter(sources, plane_format, self._colour, noise, threads)
        return self._converters[plane_format]

    def _make_finisher(
        self, sources: Sequence[Image], planes: Sequence[Image], outs: Sequence[Image], converter: PlaneConverter
    ) -> Finisher:
        order, (full_range, matrix, curve) = self.filter.settings.channel_order, self.filter.settings.encoding
        if self._has_chroma:
            units = PlaneUnits(*converter.line, matrix="bt601" if self._colour else matrix)
        else:
            units = PlaneUnits(*converter.line, order=order if len(planes) == 3 else None)
        light = LightRange(sources, self._bit_depth, full_range)
        return Finisher(planes, outs, units, light, curve_for(curve), self.filter.threads)

    def _noise_left(self, strength: float) -> Image:
        """Return the sigma of the noise in the first plane's result, by region."""
        sigmas, *_ = self.filter.sigma_maps or [np.full((1, 1), self.filter.sigma)]
        return sigmas * max(self.filter.noise_left, 1 - strength**2)

    def _like_source(self, out: Image, source: Image) -> Image:
        """Saturate a result at the bit depth, and give it the source's shape and byte order."""
        if out.shape != source.shape:
            out = out.reshape(source.shape)
        if self._bit_depth and self._bit_depth < 16 and out.max() >> self._bit_depth:
            self.check_depth((source,))
            np.minimum(_without_alpha(out), 2**self._bit_depth - 1, out=_without_alpha(out))
        return out.astype(source.dtype, copy=False)


def _without_alpha(image: Image) -> Image:
    return image[..., : colour_count(image)] if image.ndim == 3 else image


def _layout(images: Images, settings: Settings) -> object:
    """Return what must stay the same from frame to frame for a filter to go on."""
    return layout_of(images), settings.bit_depth, settings.channel_order, settings.encoding
