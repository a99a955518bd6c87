"""Find the clips that files and folders hold, and read them one at a time."""

import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtfilter.comparison.clip import Clip, Frame
from rtfilter.core.images import Image, check_array
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.frames.unpacking import unpack
from rtfilter.frames.yuv import MATRIX_CODES, ColourTags
from rtfilter.media import endpoints
from rtfilter.media.images.formats import BY_EXTENSION, FileSequence, ImageFormat
from rtfilter.media.images.reading import open_images
from rtfilter.media.request import Warn
from rtfilter.media.sampling import read_channel_groups

LARGEST_CLIP = 1 << 30  # bytes, as RGB. A comparison holds about five copies.
SMALLEST_SIDE = 7  # SSIM's window
BUILT_IN_SIZE, BUILT_IN_FRAMES = (384, 216), 24


class Source(NamedTuple):
    """A clip that has not been read yet. `read(frames, warn)` gives it, or one for each band or channel of a stack."""

    name: str
    read: Callable[[int | None, Warn], list[Clip]]


def find_sources(given: Any, stills: bool, warn: Warn) -> list[Source]:
    """Return the sources for a path, an array, a list of these, or a mapping from names to them."""
    if isinstance(given, Mapping):
        named = list(given.items())
    else:
        items = [given] if isinstance(given, str | os.PathLike | np.ndarray | Clip) else list(given or ())
        named = [
            (os.fspath(item) if isinstance(item, str | os.PathLike) else f"clip {number}", item)
            for number, item in enumerate(items, 1)
        ]
    sources = [source for name, item in named for source in _sources_of(str(name), item, stills, warn)]
    short = [Path(source.name).name or source.name for source in sources]
    if len(set(short)) == len(short) and not isinstance(given, Mapping):
        sources = [source._replace(name=name) for source, name in zip(sources, short, strict=True)]
    return sources or [Source("built-in", _built_in)]


def _sources_of(name: str, item: Any, stills: bool, warn: Warn) -> list[Source]:
    if not isinstance(item, str | os.PathLike):
        clip = item if isinstance(item, Clip) else _of_array(name, item[None] if stills else item)
        return [Source(name, lambda frames, _: [clip[:frames]])]
    path = Path(item)
    if not path.is_dir():
        endpoints.input_kind(path)  # so that a wrong name is refused before any work
        return [Source(name, partial(read_files, [path]))]
    if not (found := list(_in_folder(name, path, stills, warn))):
        raise RtfilterError(f"{path} holds no videos or images")
    return found


def _in_folder(name: str, folder: Path, stills: bool, warn: Warn) -> Iterator[Source]:
    """Yield each video and stack, the single pictures as one clip or as stills, and what the subfolders hold."""
    paths = sorted((path for path in folder.iterdir() if not path.name.startswith(".")), key=_natural_order)
    pictures = []
    for path in paths:
        if path.is_dir():
            yield from _in_folder(str(path), path, stills, warn)
        elif not (endpoints.has_media_extension(path) or _is_video(path)):
            warn(f"skipped {path}, which is neither a video nor an image")
        elif not stills and _is_one_picture(path, warn):
            pictures.append(path)
        else:
            yield Source(str(path), partial(read_files, [path]))
    if pictures:
        yield Source(name, partial(read_files, pictures))


def _natural_order(path: Path) -> list[Any]:
    """Return a key by which frame2 comes before frame10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split("([0-9]+)", path.name))]


def _is_video(path: Path) -> bool:
    """Return whether a file of some unusual extension opens as a video. FFmpeg would also draw a text file as one."""
    from rtfilter.media.transcoding import open_as_video

    try:
        with open_as_video(path, lambda _: None) as video:
            return path.suffix.lower() != ".txt" and next(video.frames(), None) is not None
    except (RtfilterError, OSError):
        return False


def _is_one_picture(path: Path, warn: Warn) -> bool:
    if path.suffix.lower() not in BY_EXTENSION or not isinstance(kind := endpoints.input_kind(path), ImageFormat):
        return False
    with open_images(path, kind, warn) as pages:
        return pages.count == 1 or len(list(itertools.islice(pages.pages, 2))) == 1


class _Read(NamedTuple):
    """One frame as it was read. Those with the same `channels` make a clip."""

    channels: tuple[str, ...]
    frame: Frame
    bit_depth: int | None
    tags: ColourTags = ColourTags()


def read_files(paths: list[Path], frames: int | None, warn: Warn) -> list[Clip]:
    """Read the first frames of a video, of an image file, or of several pictures that follow each other."""
    name = paths[0].parent if len(paths) > 1 else paths[0]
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


def _frames_of(path: Path, frames: int | None, warn: Warn) -> Iterator[_Read]:
    if isinstance(endpoints.input_kind(path), ImageFormat | FileSequence):
        for group in read_channel_groups(path, frames, warn):
            yield _Read(group.channels, group.picture if group.bayer else (group.picture,), group.bit_depth)
        return
    from rtfilter.media.transcoding import open_as_video  # Only video needs PyAV.
    from rtfilter.media.video.stream import FULL_RANGE

    with open_as_video(path, warn) as video:
        for frame in itertools.islice(video.frames(), frames):
            images, _, bit_depth, *_ = unpack(frame, out=frame)
            matrix = next((name for name, codes in MATRIX_CODES.items() if frame.colorspace in codes), "bt601")
            tags = ColourTags(frame.color_range == FULL_RANGE or frame.format.name.startswith("yuvj"), matrix)
            yield _Read((), tuple(image.copy() for image in images), bit_depth, tags)


def _of_array(name: str, array: Image) -> Clip:
    array = np.asarray(array)
    if not (array.ndim == 3 or (array.ndim == 4 and array.shape[3] == 3)) or not len(array):
        raise UsageError(f"{name} must be shaped (frames, height, width) or (..., 3), but is {array.shape}")
    return _checked(name, [(check_array(frame, name),) for frame in array], None, ColourTags())


def _checked(name: str, frames: list[Frame], bit_depth: int | None, tags: ColourTags) -> Clip:
    """Return a clip of these frames, with the peak that suits their type, or raise if they cannot be scored."""
    first = frames[0][0]
    if min(first.shape[:2]) < SMALLEST_SIDE:
        raise RtfilterError(f"{name} is too small to score: a frame needs {SMALLEST_SIDE} pixels each way")
    if first.dtype in (np.uint8, np.uint16):
        return Clip(frames, 2 ** (bit_depth or 8 * first.itemsize) - 1, tags)
    low, high = _extremes(image for frame in frames for image in frame)
    if not np.isfinite(high - low):
        raise RtfilterError(f"{name} has missing or infinite samples, which cannot be scored")
    return Clip(frames, 1.0 if low >= 0 and high <= 1 else (high - low) or 1.0, tags)


def _extremes(images: Iterable[Image]) -> tuple[float, float]:
    lows, highs = zip(*((image.min(), image.max()) for image in images), strict=True)
    return float(np.min(lows)), float(np.max(highs))


def _built_in(frames: int | None, _: Warn) -> list[Clip]:
    from rtfilter.live.sources.demo import draw_scene

    return [
        Clip([(draw_scene(index, *BUILT_IN_SIZE)[..., ::-1].copy(),) for index in range(frames or BUILT_IN_FRAMES)])
    ]
