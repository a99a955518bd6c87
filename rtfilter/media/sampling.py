"""The first pictures of any input, for measuring its noise."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rtfilter.core.rasters import ArrayFormat, Raster
from rtfilter.frames import mosaic
from rtfilter.frames.unpacking import as_frame, unpack
from rtfilter.media import endpoints
from rtfilter.media.denoising import MIN_INTERLACED_HEIGHT, check_options, warn_if_mosaic
from rtfilter.media.images.formats import FileSequence, ImageFormat
from rtfilter.media.images.reading import open_images
from rtfilter.media.request import Warn

_CHANNEL_NAMES: dict[str, list[tuple[str, ...]]] = {
    "grey": [("grey",)],
    "rgb": [("R", "G", "B")],
    "cmyk": [("C",), ("M",), ("Y",), ("K",)],
}


class Sample(NamedTuple):
    channels: tuple[str, ...]  # Samples with the same channel names follow each other in time.
    picture: Any  # an image or a tuple of planes
    bit_depth: int | None = None
    bayer: str | None = None


def first_samples(
    source: endpoints.Endpoint, frames: int, warn: Warn, bayer: str | None = None, nodata: float | None = None
) -> Iterator[Sample]:
    """Of interlaced video, the top fields: motion between the fields would pass for noise."""
    kind = endpoints.input_kind(source)
    if source and isinstance(kind, ImageFormat | FileSequence):
        samples = _of_image(source, kind, frames, warn)
    else:
        samples = _of_video(source, frames, warn, as_mosaic=bool(bayer))
    return (_as_meant(sample, bayer or sample.bayer, nodata, warn) for sample in samples)


def _as_meant(sample: Sample, bayer: str | None, nodata: float | None, warn: Warn) -> Sample:
    in_planes = isinstance(sample.picture, tuple)
    check_options(sample.picture if in_planes else (sample.picture,), bayer, nodata)
    if in_planes:
        return sample
    image = Raster(sample.picture, ArrayFormat(nodata=nodata)).image
    if bayer:
        return Sample(_CHANNEL_NAMES["rgb"][0], mosaic.split(image, bayer)[0], sample.bit_depth)
    warn_if_mosaic(image, warn)
    return sample._replace(picture=image)


def _of_image(path: Path, kind: ImageFormat | FileSequence, frames: int, warn: Warn) -> Iterator[Sample]:

    with open_images(path, kind, warn) as source:
        for page in itertools.islice(source.pages, frames):
            colours = page.pixels[..., :-1] if page.has_alpha else page.image
            groups = Raster(colours, page.array_format).parts
            numbered: list[tuple[str, ...]] = [(f"band {number}",) for number in range(1, len(groups) + 1)]
            suffix = f" {page.track + 1}" if page.track else ""
            for channels, image in zip(_CHANNEL_NAMES.get(page.model, numbered), groups, strict=True):
                yield Sample(tuple(name + suffix for name in channels), image, page.bit_depth, page.bayer)


def _of_video(source: endpoints.Endpoint, frames: int, warn: Warn, *, as_mosaic: bool) -> Iterator[Sample]:
    from rtfilter.media.transcoding import open_as_video

    with open_as_video(source, warn, as_mosaic=as_mosaic) as video:
        for frame in itertools.islice(video.frames(), frames):
            images, _, bit_depth, *_ = unpack(frame, out=frame)
            rows = slice(None, None, 2 if frame.interlaced_frame and frame.height >= MIN_INTERLACED_HEIGHT else 1)
            channels = ("Y", "U", "V") if len(images) > 1 else ("R", "G", "B") if images[0].ndim == 3 else ("grey",)
            yield Sample(channels, as_frame(tuple(image[rows] for image in images)), bit_depth)
