"""The filter context: a video filter, with the conversion and the queue that suit it to one kind of frame."""

import dataclasses
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from rtfilter.core.checks import for_each_channel
from rtfilter.core.images import Image, as_rows, colour_count
from rtfilter.frames.brightening import Brighten, Brightener, copy_unrounded, unrounded_like
from rtfilter.frames.colour import is_grey, noise_in_planes
from rtfilter.frames.deflickering import Deflickerer
from rtfilter.frames.planes import ColourFormat, PlaneConverter
from rtfilter.frames.unpacking import Images
from rtfilter.noise.models import kind_of, scaled
from rtfilter.video.filter import Settings, VideoFilter


class QueuedFrame(NamedTuple):
    """A frame to be filtered, with the settings that held when it came."""

    images: Images
    deliver: Callable[[Images], None]  # is called with the result
    strength: float = 1.0
    brighten: Brighten = 0
    outs: Sequence[Image | None] = ()  # for each image, where its result may be written directly


class FilterContext:
    """Run one video filter on frames that are all laid out like the first.

    Each frame is deflickered, converted to planes, filtered, converted back and brightened. If the filter looks ahead,
    frames wait in a queue until it has seen enough later ones, or until `drain` is called.
    """

    def __init__(self, images: Images, settings: Settings, filter_class: type[VideoFilter]) -> None:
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
        sources, threads = [as_rows(image) for image in images], self.filter.threads
        self._converter = PlaneConverter(sources, self.filter.plane_format, colour, self.filter.chroma_noise, threads)
        self._is_colour = colour is not None
        self._unrounded = [
            unrounded_like(source, fixed_point=not self._converter.is_converted and source.dtype == np.uint8)
            for source in sources
            if settings.unrounded
        ]
        self.brightener = Brightener(sources, self._bit_depth, threads, full_range=settings.full_range)
        self._deflickerer = Deflickerer(sources, self._bit_depth, settings.full_range) if settings.deflicker else None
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
        if self._deflickerer:
            frame = frame._replace(images=self._deflickerer(frame.images))
        if keep:
            frame = frame._replace(images=tuple(image.copy() for image in frame.images))  # the caller may reuse them
        if self.filter.delay:
            planes = self._converter.to_planes([as_rows(image) for image in frame.images])
            self.filter.look_ahead(planes, frame.strength)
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
        """Convert a frame to planes, filter it, convert it back and brighten it.

        At strength 0 the filter still advances, but its result is discarded.
        """
        sources = [as_rows(image) for image in frame.images]
        outs = [
            np.empty(source.shape, source.dtype) if out is None else as_rows(out)
            for source, out in zip(sources, frame.outs or [None] * len(sources), strict=False)
        ]
        # Brightening would turn rounding into visible bands, so it comes first.
        tone, results = None, outs
        if frame.brighten and self._is_colour:
            tone = self.brightener.next_tone(sources[0], frame.brighten) if frame.strength else None
        elif frame.brighten:
            results = self._unrounded

        self.filter(self._converter.to_planes(sources), self._converter.result_planes(results), frame.strength)
        self._converter.from_planes(sources, results, tone)

        if not frame.strength:
            results = self._unrounded if frame.brighten else outs
            for source, result in zip(sources, results, strict=True):
                copy_unrounded(source, result)
        if frame.brighten and not tone:
            self.brightener(results, outs, frame.brighten)
        return tuple(map(self._like_source, outs, frame.images))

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


def _layout(images: Images, settings: Settings) -> Hashable:
    """Return what must stay the same from frame to frame for a filter to go on."""
    shapes = tuple((image.shape, image.dtype) for image in images)
    return shapes, settings.bit_depth, settings.channel_order, settings.full_range, settings.unrounded
