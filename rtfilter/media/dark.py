"""Read a dark frame from a picture or a clip."""

import functools
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rtfilter.errors import RtfilterError
from rtfilter.frames.dark import Dark
from rtfilter.frames.light import LightRange
from rtfilter.frames.unpacking import Images, unpack
from rtfilter.media.endpoints import input_kind, is_pipe_or_device
from rtfilter.media.images.formats import FileSequence, ImageFormat
from rtfilter.media.images.reading import open_images

MOST_FRAMES = 256  # Their mean has a sixteenth of the noise, which is less than any filter leaves.


def read_dark(name: str) -> Dark:
    """Return the mean of a file's first frames, or raise RtfilterError. A file that has not changed is read once."""
    try:
        if is_pipe_or_device(path := Path(name)):
            raise RtfilterError(f"{name} is no file")
        return _mean_of(path.absolute(), path.exists() and (path.stat().st_mtime_ns, path.stat().st_size))
    except (RtfilterError, OSError, ValueError) as error:
        raise RtfilterError(f"the dark frame cannot be read: {error}") from error


@functools.lru_cache(maxsize=16)
def _mean_of(path: Path, _version: object) -> Dark:
    sums: list[np.ndarray] = []
    count, span = 0, None
    for images, bit_depth, full_range in itertools.islice(_frames(path), MOST_FRAMES):
        sums = sums or [np.zeros(image.shape) for image in images]
        if [each.shape for each in sums] != [each.shape for each in images]:
            raise RtfilterError(f"the frames of {path} differ in size")
        for total, image in zip(sums, images, strict=True):
            total += image
        count, span = count + 1, LightRange(images, bit_depth, full_range).span if images[0].dtype.kind == "u" else None
    return Dark(tuple((total / count).astype(np.float32) for total in sums), span, f"the dark frame {path.name}")


def _frames(path: Path) -> Iterator[tuple[Images, int | None, bool | None]]:
    """Yield each frame's images, with their bit depth and their range."""
    if isinstance(kind := input_kind(path), ImageFormat | FileSequence):
        with open_images(path, kind, lambda _: None) as source:
            yield from (((page.image,), page.bit_depth, None) for page in source.pages)
        return
    from rtfilter.media.transcoding import open_as_video  # Only video needs PyAV.

    with open_as_video(path, lambda _: None) as video:
        for frame in (unpack(each, out=each) for each in video.frames()):
            yield frame.images, frame.bit_depth, frame.encoding.full_range
