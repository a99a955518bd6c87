"""Feeding a stream the planes of frames that are all laid out alike."""

import dataclasses
import functools
from collections import deque
from collections.abc import Hashable, Sequence

import numpy as np

from rtfilter.core.checks import for_each_channel
from rtfilter.core.images import Image, as_rows, colour_count
from rtfilter.frames.brightening import Brighten, Brightener
from rtfilter.frames.colour import is_grey, noise_in_planes
from rtfilter.frames.unpacking import Images
from rtfilter.noise.models import kind_of, scaled
from rtfilter.video.adapters import Adapter, EachChannel, LumaChroma, Work, plane_adapter
from rtfilter.video.later import Later, at_once
from rtfilter.video.stream import LookingAhead, Settings, Stream
from rtfilter.video.temporal.halving import HalvedChroma, can_halve

Outs = Sequence[Image | None]  # as in `Unpacked`


class Feed:
    """A stream, and the adapter that suits it to frames like the first."""

    def __init__(self, images: Images, settings: Settings, kind: type[Stream]) -> None:
        self._layout, first = _layout(images, settings), images[0]
        count = colour_count(first) if first.ndim == 3 else len(images)
        noise = settings.noise if isinstance(settings.noise, str) else for_each_channel("noise", settings.noise, count)
        # Chroma has no brightness for signal-dependent noise to depend on, so there the channels stay as they are.
        mixed = first.ndim == 3 and count == 3 and kind_of(noise) == "additive"
        halved = mixed and not settings.fine and can_halve(kind, first)
        self._grey = None  # matters only for noise that is given
        if mixed and not isinstance(noise, str):
            self._grey = bool(is_grey(first))
            noise = noise_in_planes(noise, settings.channel_order, grey=self._grey)  # type: ignore[arg-type]
            if halved:  # the mean of four samples has half the sigma
                noise = noise[0], *(scaled(model, 0.5) for model in noise[1:])
        bit_depth = settings.bit_depth if first.dtype.char == "H" else None
        self.stream = kind(dataclasses.replace(settings, noise=noise, bit_depth=bit_depth), first)
        sources = [as_rows(image) for image in images]
        colour = HalvedChroma if halved else LumaChroma if mixed else EachChannel
        adapt = colour if sources[0].ndim == 3 else plane_adapter
        self._adapter: Adapter = adapt(self.stream, sources)
        self.brightener = Brightener(sources, bit_depth, self.stream.threads)
        self._waiting: deque[Later[Images]] = deque()

    def suits(self, images: Images, settings: Settings) -> bool:
        if self._layout != _layout(images, settings) or not self.stream.suits(images[0]):
            return False
        return self._grey is None or is_grey(images[0]) in (None, self._grey)

    def __call__(self, images: Images, strength: float, brighten: Brighten = 0, outs: Outs = ()) -> Later[Images]:
        stream = self.stream
        if not isinstance(stream, LookingAhead):
            return at_once(
                self._through(images, functools.partial(stream, strength=strength), strength, brighten, outs)
            )
        self._check_depth(images)
        kept, indices = tuple(image.copy() for image in images), []  # the caller may use its buffer again
        self._adapter(
            [as_rows(image) for image in kept], (), lambda planes, _: indices.append(stream.take(planes, strength))
        )
        self._waiting.append(
            Later(
                lambda: self._through(kept, functools.partial(stream.give, indices[0]), strength, brighten, outs), None
            )
        )
        later = self._waiting[-1]
        self.finish(stream.delay)
        return later

    def finish(self, left: int = 0) -> None:
        """Make the results that wait for later frames, but for the last so many."""
        while len(self._waiting) > left:
            self._waiting.popleft()()

    def _through(self, images: Images, work: Work, strength: float, brighten: Brighten, given: Outs) -> Images:
        sources = [as_rows(image) for image in images]
        outs = [
            np.empty(source.shape, source.dtype) if out is None else as_rows(out)
            for source, out in zip(sources, given or [None] * len(sources), strict=False)
        ]
        fine = [np.empty(out.shape, np.promote_types(out.dtype, np.float32)) for out in outs] if brighten else outs
        self._adapter(sources, fine, work)
        if not strength:
            for result, source in zip(fine, sources, strict=True):
                result[...] = source
        if brighten:
            self.brightener(fine, outs, brighten)
        return tuple(map(self._as_it_came, outs, images))

    def _check_depth(self, images: Images) -> None:
        bit_depth = self.stream.settings.bit_depth
        for image in images if bit_depth and bit_depth < 16 else ():
            if (most := _colour(image).max()) >> bit_depth:
                raise ValueError(f"the frame holds {most}, too much for bit_depth={bit_depth}")

    def _as_it_came(self, out: Image, source: Image) -> Image:
        """Saturate at the bit depth, and restore the shape and the byte order."""
        bit_depth, out = self.stream.settings.bit_depth, out if out.shape == source.shape else out.reshape(source.shape)
        if bit_depth and bit_depth < 16 and out.max() >> bit_depth:
            self._check_depth((source,))
            np.minimum(_colour(out), 2**bit_depth - 1, out=_colour(out))
        return out.astype(source.dtype, copy=False)


def _colour(image: Image) -> Image:
    return image[..., : colour_count(image)] if image.ndim == 3 else image


def _layout(images: Images, settings: Settings) -> Hashable:
    """What must stay the same from frame to frame for a stream to go on."""
    return (
        tuple((image.shape, image.dtype) for image in images),
        settings.bit_depth,
        settings.channel_order,
        settings.fine,
    )
