"""Read a clip into memory from files or an array, and refuse one that cannot be held or scored."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtfilter.comparison.clip import Clip, Frame
from rtfilter.core.images import Image, check_array
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.frames.unpacking import unpack
from rtfilter.frames.yuv import ColourTags
from rtfilter.media import endpoints
from rtfilter.media.endpoints import Endpoint
from rtfilter.media.images.formats import FileSequence, ImageFormat
from rtfilter.media.request import Warn
from rtfilter.media.sampling import read_channel_groups

LARGEST_CLIP = 1 << 30  # bytes, as RGB. A comparison holds about five copies.
SMALLEST_SIDE = 7  # SSIM's window


class _Read(NamedTuple):
    """One frame as it was read. Those with the same `channels` make a clip."""

    channels: tuple[str, ...]
    frame: Frame
    bit_depth: int | None
    tags: ColourTags = ColourTags()


def read_files(paths: Sequence[Endpoint], frames: int | None, warn: Warn) -> list[Clip]:
    """Read the first frames of a video, of an image file, or of several pictures that follow each other."""
    name = paths[0].parent if paths[0] and len(paths) > 1 else paths[0] or "standard input"
    tracks: dict[tuple[str, ...], list[_Read]] = {}
    size = 0
    for each in itertools.chain.from_iterable(_frames_of(path, frames, warn) for path in paths[:frames]):
        track = tracks.setdefault(each.channels, [])
        track.append(each)
        layouts = {tuple((image.shape, image.dtype) for image in read.frame) for read in (track[0], each)}
        if len(layouts) > 1 or (len(tracks) > 1 and {("grey",), ("R", "G", "B")} <= tracks.keys()):
            advice = "; for separate pictures, pass --stills" * (len(paths) > 1)
            raise RtfilterError(f"the frames of {name} differ in size or type{advice}")
        size += each.frame[0].nbytes * len(each.frame)
        if size > LARGEST_CLIP:
            advice = f"pass --frames {len(track) - 1} or fewer" if len(track) > 1 else "crop it"
            raise RtfilterError(f"{name} is over {LARGEST_CLIP >> 20} MB, too large to hold; {advice}")
    if not tracks:
        raise RtfilterError(f"{name} has no frames")
    return [_checked(str(name), [each.frame for each in track], *track[0][2:]) for track in tracks.values()]


def _frames_of(path: Endpoint, frames: int | None, warn: Warn) -> Iterator[_Read]:
    if isinstance(endpoints.input_kind(path), ImageFormat | FileSequence):
        for group in read_channel_groups(path, frames, warn):
            yield _Read(group.channels, (group.picture,), group.bit_depth)
        return
    from rtfilter.media.transcoding import open_as_video  # Only video needs PyAV.

    with open_as_video(path, warn) as video:
        for frame in itertools.islice(video.frames(), frames):
            planes = unpack(frame, out=frame)
            tags = ColourTags(bool(planes.encoding.full_range), planes.encoding.matrix)
            yield _Read((), tuple(image.copy() for image in planes.images), planes.bit_depth, tags)


def clip_of_array(name: str, array: Image) -> Clip:
    """Return the clip of an array of grey or RGB frames."""
    array = np.asarray(array)
    if not (array.ndim == 3 or (array.ndim == 4 and array.shape[3] == 3)) or not len(array):
        raise UsageError(f"{name} must be shaped (frames, height, width) or (..., 3), but is {array.shape}")
    return _checked(name, [(check_array(frame, name),) for frame in array], None, ColourTags())


def _checked(name: str, frames: list[Frame], bit_depth: int | None, tags: ColourTags) -> Clip:
    """Return a clip of these frames, with the peak that suits their type, or raise if they cannot be scored."""
    first = frames[0][0]
    if min(first.shape[:2]) < SMALLEST_SIDE:
        raise RtfilterError(f"{name} is too small to score: a frame needs {SMALLEST_SIDE} pixels each way")
    clip = Clip(frames, 2 ** (bit_depth or 8 * first.itemsize) - 1, tags)
    if clip.has_white:
        return clip
    low, high = clip.extremes()
    if not np.isfinite(high - low):
        raise RtfilterError(f"{name} has missing or infinite samples, which cannot be scored")
    return replace(clip, peak=1.0 if low >= 0 and high <= 1 else (high - low) or 1.0)
