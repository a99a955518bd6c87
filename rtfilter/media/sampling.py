"""Read the first pictures of any input, split into groups of channels, for `estimate` and `compare`."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rtfilter.core.rasters import ArrayFormat, Raster
from rtfilter.frames import fields, mosaic
from rtfilter.frames.unpacking import as_frame, unpack
from rtfilter.media.alternation import with_channels_apart
from rtfilter.media.combing import CombDetector
from rtfilter.media.denoising import check_options
from rtfilter.media.endpoints import Endpoint, input_kind
from rtfilter.media.images.formats import FileSequence, ImageFormat
from rtfilter.media.images.reading import open_images
from rtfilter.media.request import Warn

_CHANNEL_NAMES: dict[str, list[tuple[str, ...]]] = {
    "grey": [("grey",)],
    "rgb": [("R", "G", "B")],
    "cmyk": [("C",), ("M",), ("Y",), ("K",)],
}


class ChannelGroup(NamedTuple):
    """The channels of one picture whose noise is measured together, such as R, G and B, or a single band."""

    channels: tuple[str, ...]  # Groups with the same channel names follow each other in time.
    picture: Any  # an image or a tuple of planes
    bit_depth: int | None = None
    bayer: str | None = None


def read_channel_groups(
    source: Endpoint,
    frames: int | None,
    warn: Warn,
    bayer: str | None = None,
    nodata: float | None = None,
    channels: int | None = None,
    note: Warn | None = None,
) -> Iterator[ChannelGroup]:
    """Return the channel groups of the first `frames` pictures of an image file, a video or a pipe.

    With a `note` to tell, a mosaic, alternating channels and combing are detected as they are for denoising.
    """
    kind = input_kind(source)
    if source and isinstance(kind, ImageFormat | FileSequence):
        groups = _groups_of_images(source, kind, frames, warn, channels, note)
    else:
        groups = _groups_of_video(source, frames, warn, note, as_mosaic=bayer in mosaic.ORDERS)
    for index, group in enumerate(groups):
        if note and not (index or bayer or group.bayer) and group.channels == ("grey",):
            bayer = mosaic.guess_order(group.picture)
            if bayer:
                note(mosaic.describe_guess(bayer))
        yield _apply_options(group, bayer or group.bayer, nodata)


def _apply_options(group: ChannelGroup, bayer: str | None, nodata: float | None) -> ChannelGroup:
    """Return the group with missing samples set to NaN, and with a raw mosaic split into its colours."""
    is_planar = isinstance(group.picture, tuple)
    check_options(group.picture if is_planar else (group.picture,), bayer, nodata)
    if is_planar:
        return group
    image = Raster(group.picture, ArrayFormat(nodata=nodata)).image
    if bayer in mosaic.ORDERS:
        return ChannelGroup(_CHANNEL_NAMES["rgb"][0], mosaic.split(image, bayer)[0], group.bit_depth)
    return group._replace(picture=image)


def _groups_of_images(
    path: Path, kind: ImageFormat | FileSequence, frames: int | None, warn: Warn, count: int | None, note: Warn | None
) -> Iterator[ChannelGroup]:
    """Yield the channel groups of each page, without alpha."""
    with open_images(path, kind, warn) as source:
        pages = itertools.islice(source.pages, frames)
        for page in with_channels_apart(pages, count, note) if note else pages:
            colours = page.pixels[..., :-1] if page.has_alpha else page.image
            parts = Raster(colours, page.array_format).parts
            band_names: list[tuple[str, ...]] = [(f"band {number}",) for number in range(1, len(parts) + 1)]
            suffix = f" {page.track + 1}" if page.track else ""
            for channels, image in zip(_CHANNEL_NAMES.get(page.model, band_names), parts, strict=True):
                yield ChannelGroup(tuple(name + suffix for name in channels), image, page.bit_depth, page.bayer)


def _groups_of_video(
    source: Endpoint, frames: int | None, warn: Warn, note: Warn | None, *, as_mosaic: bool
) -> Iterator[ChannelGroup]:
    """Yield each frame as one group: only its top field if interlaced, or motion would look like noise."""
    from rtfilter.media.transcoding import open_as_video  # Only video needs PyAV.

    detector, is_combed = CombDetector(), False
    with open_as_video(source, warn, as_mosaic=as_mosaic) as video:
        for frame in itertools.islice(video.frames(), frames):
            images, _, bit_depth, *_ = unpack(frame, out=frame)
            if note and not (is_combed or frame.interlaced_frame) and (is_combed := detector.is_combed(images[0])):
                note("the video is combed, though not flagged as interlaced, so one field is measured")
            images = fields.split(images)[0] if frame.interlaced_frame or is_combed else images
            channels = ("Y", "U", "V") if len(images) > 1 else ("R", "G", "B") if images[0].ndim == 3 else ("grey",)
            yield ChannelGroup(channels, as_frame(images), bit_depth)
