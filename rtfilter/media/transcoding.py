"""Denoise through PyAV, with decoding, filtering and encoding overlapped."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import av

from rtfilter.errors import RtfilterError
from rtfilter.media import ends
from rtfilter.media.denoising import Picture, denoise_items
from rtfilter.media.images.formats import ImageFormat
from rtfilter.media.numbered import Numbered
from rtfilter.media.overlap import read_ahead, write_behind
from rtfilter.media.request import Request, Warn
from rtfilter.media.safe_output import when_complete
from rtfilter.media.video.containers import Container
from rtfilter.media.video.description import Item, Video
from rtfilter.media.video.losses import watched
from rtfilter.media.video.reader import open_video
from rtfilter.media.video.writer import write_video
from rtfilter.media.y4m.as_video import Y4mVideoWriter, video_from_y4m

QUEUE_DEPTH = 8  # Audio packets take places too.


def denoise_video(source: ends.End, destination: ends.End, numbered: Numbered | None, request: Request) -> None:
    kind = ends.output_kind(destination)
    keeps_broadcast_clock = isinstance(kind, Container) and kind.muxer in ("mpegts", "vob")
    warn, from_zero = request.observer.warn, not keeps_broadcast_clock
    with open_as_video(source, warn, from_zero=from_zero, rate=request.fps, as_mosaic=bool(request.bayer)) as video:
        request.observer.expect(video.frame_count)
        video = watched(video, warn, keeps_tags=not isinstance(kind, ImageFormat))
        if destination and isinstance(kind, ImageFormat):
            _denoise_to_stills(video, destination, kind, numbered, request)
        elif destination and isinstance(kind, Container):
            with (
                when_complete(destination, request.overwrite) as scratch,
                write_video(scratch, kind, video, request, destination) as writer,
            ):
                _pump(video, writer.write, request, output_may_stall=False)
        else:
            with ends.open_y4m_output(destination, request.overwrite) as stream:
                _pump(video, Y4mVideoWriter(stream, video, request.observer.warn).write, request, output_may_stall=True)


@contextmanager
def open_as_video(
    source: ends.End, warn: Warn, *, from_zero: bool = True, rate: Fraction | None = None, as_mosaic: bool = False
) -> Iterator[Video]:
    """`rate` is for images."""
    kind = ends.input_kind(source)
    try:
        if source and isinstance(kind, ImageFormat | Numbered):
            from rtfilter.media.images.as_video import video_from_pages
            from rtfilter.media.images.sequences import open_stills

            with open_stills(source, kind, warn) as pages:
                yield video_from_pages(pages, warn, rate)
        elif source and kind == "video":
            with open_video(source, warn, from_zero=from_zero, as_mosaic=as_mosaic) as video:
                yield video
        else:
            with ends.open_y4m_input(source) as reader:
                yield video_from_y4m(reader, warn)
    except av.FFmpegError as error:
        raise RtfilterError(f"cannot handle the frames of {source or 'standard input'}: {error.strerror}") from error


def _denoise_to_stills(
    video: Video, path: Path, kind: ImageFormat, numbered: Numbered | None, request: Request
) -> None:
    from rtfilter.media.images.as_video import pages_from_video
    from rtfilter.media.images.denoising import denoised
    from rtfilter.media.images.sequences import save_stills

    if request.dtype or request.nodata is not None:  # these are about the samples that are written
        pages = denoised(pages_from_video(video, video.frames(), request.observer.warn), request)
    else:
        frames = (item for item in _denoised(video.items, request) if isinstance(item, av.VideoFrame))
        pages = pages_from_video(video, frames, request.observer.warn)
    save_stills(pages, path, kind, numbered, request)


def _pump(video: Video, write: Callable[[Item], None], request: Request, *, output_may_stall: bool) -> None:
    with (
        read_ahead(video.items, QUEUE_DEPTH, may_stall=video.container is None) as items,
        write_behind(write, QUEUE_DEPTH, may_stall=output_may_stall) as send,
    ):
        for item in _denoised(items, request):
            send(item)


def _denoised(items: Iterator[Item], request: Request) -> Iterator[Item]:
    return (item if frame is None else frame for item, frame in denoise_items(items, _picture_of, request))


def _picture_of(item: Item) -> Picture | None:
    if not isinstance(item, av.VideoFrame):
        return None
    return Picture(item, track=item.opaque, interlaced=item.interlaced_frame)  # A page's frame has its track there.
