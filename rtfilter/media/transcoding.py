"""Run the jobs that need PyAV: all except Y4M to Y4M and images to images."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Literal

import av

from rtfilter.errors import RtfilterError
from rtfilter.frames.av_frames import through_filters
from rtfilter.media import endpoints
from rtfilter.media.denoising import Picture, denoise_items, denoise_pages, with_tracks
from rtfilter.media.endpoints import Endpoint
from rtfilter.media.images.formats import FileSequence, ImageFormat
from rtfilter.media.images.light import encoded
from rtfilter.media.images.page import Pages
from rtfilter.media.images.reading import open_images
from rtfilter.media.images.writing import save_images
from rtfilter.media.overlap import read_ahead, write_behind
from rtfilter.media.pipes import PeekedPipe
from rtfilter.media.request import Cut, Request, Warn
from rtfilter.media.safe_output import atomic_output
from rtfilter.media.video import side_by_side
from rtfilter.media.video.cutting import cut_out
from rtfilter.media.video.pages import pages_from_video, video_from_pages
from rtfilter.media.video.reading.decoding import open_video
from rtfilter.media.video.stream import UNSPECIFIED, Item, Video, VideoSource
from rtfilter.media.video.writing.containers import Container
from rtfilter.media.video.writing.losses import note_if_demosaiced, with_change_warnings
from rtfilter.media.video.writing.writer import pipe_video, write_video
from rtfilter.media.video.y4m import Y4mVideoWriter, video_from_y4m

QUEUE_DEPTH = 8  # It counts audio packets as well as frames.


def denoise_video(
    source: Path | PeekedPipe,
    destination: Endpoint,
    kind: ImageFormat | Container | Literal["y4m"],
    sequence: FileSequence | None,
    request: Request,
) -> None:
    """Open the input as a video, denoise it, and write it as this `kind`: images, a container or Y4M."""
    keeps_broadcast_clock = isinstance(kind, Container) and kind.muxer in ("mpegts", "vob")
    warn = request.observer.warn
    from_zero = not keeps_broadcast_clock

    def prepare(pages: Pages) -> Pages:
        return replace(pages, pages=(encoded(page, request) for page in with_tracks(pages, request).pages))

    with open_as_video(
        source,
        warn,
        from_zero=from_zero,
        rate=request.fps,
        as_mosaic=request.as_mosaic,
        prepare=prepare,
        cut=request.cut,
    ) as video:
        request.observer.expect(video.frame_count)
        note_if_demosaiced(video, request.observer.note)
        if request.interlacing:
            video = _with_interlacing(video, request.interlacing)
        if not isinstance(kind, ImageFormat):  # Pages are tagged one by one, but a video has one set of tags.
            video = with_change_warnings(video, warn)
            if request.transfer == "linear" and video.stream:  # The writer gives a curve to what is tagged as linear.
                video = replace(video, properties=replace(video.properties, color_trc=UNSPECIFIED))
            video = _as_written(video, request)
        if destination and isinstance(kind, ImageFormat):
            _denoise_to_images(video, destination, kind, sequence, request)
        elif destination and isinstance(kind, Container) and not endpoints.is_pipe_or_device(destination):
            with (
                atomic_output(destination, request.overwrite) as temporary,
                write_video(temporary, kind, video, request, destination) as writer,
            ):
                _run_pipeline(video, writer.write, request, output_may_stall=False)
        elif isinstance(kind, Container):
            with (
                endpoints.open_output(destination, request.overwrite) as stream,
                pipe_video(stream, kind, video, request) as writer,
            ):
                _run_pipeline(video, writer.write, request, output_may_stall=False)
        else:
            with endpoints.open_output(destination, request.overwrite) as stream:
                _run_pipeline(video, Y4mVideoWriter(stream, video, warn).write, request, output_may_stall=True)


@contextmanager
def open_as_video(
    source: Endpoint | PeekedPipe,
    warn: Warn,
    *,
    from_zero: bool = True,
    rate: Fraction | None = None,
    as_mosaic: bool = False,
    prepare: Callable[[Pages], Pages] = lambda pages: pages,
    cut: Cut | None = None,
) -> Iterator[Video]:
    """Open any kind of input as a `Video`.

    `rate` is the frame rate to give to images, and `prepare` is applied to them first. `from_zero` and `as_mosaic` are
    passed to `open_video`. With a `cut`, the video is that of `cut_out`.
    """
    try:
        with endpoints.peeked(source) as opened, ExitStack() as stack:
            kind = endpoints.input_kind(opened)
            if isinstance(opened, Path) and isinstance(kind, ImageFormat | FileSequence):
                video = video_from_pages(prepare(stack.enter_context(open_images(opened, kind, warn))), warn, rate)
            elif kind == "video":
                own = opened if isinstance(opened, Path) else VideoSource(opened.name, opened)
                video = stack.enter_context(open_video(own, warn, from_zero=from_zero, as_mosaic=as_mosaic, cut=cut))
            else:
                video = video_from_y4m(stack.enter_context(endpoints.open_y4m_input(opened)), warn, cut)
            yield cut_out(video, cut) if cut else video
    except av.FFmpegError as error:
        raise RtfilterError(
            f"cannot handle the frames of {getattr(source, 'name', 'standard input')}: {error.strerror}"
        ) from error


def _as_written(video: Video, request: Request) -> Video:
    return replace(video, properties=side_by_side.doubled(video.properties)) if request.side_by_side else video


def _with_interlacing(video: Video, interlacing: str) -> Video:
    """Return the video with every frame flagged as progressive, or as having this field first."""
    flag = "setfield", {"mode": {"t": "tff", "b": "bff", "p": "prog"}[interlacing]}
    items = (through_filters(item, flag) if isinstance(item, av.VideoFrame) else item for item in video.items)
    return replace(video, properties=replace(video.properties, interlacing=interlacing), items=items)


def _denoise_to_images(
    video: Video, path: Path, kind: ImageFormat, sequence: FileSequence | None, request: Request
) -> None:
    """Denoise a video and write its frames as the pages of one image file, or as numbered files."""
    # Who names a .png most often wants numbered files, and is told how to get them.
    timed = "animation" in kind.features and not sequence and path.suffix.lower() != ".png"
    if request.dtype or request.nodata is not None:  # These apply to the pages, so convert first.
        pages = denoise_pages(pages_from_video(video, video.frames(), request.observer.warn, timed=timed), request)
    else:
        frames = (item for item in _denoise_frames(video.items, video, request) if isinstance(item, av.VideoFrame))
        pages = pages_from_video(_as_written(video, request), frames, request.observer.warn, timed=timed)
    save_images(pages, path, kind, sequence, request)


def _run_pipeline(video: Video, write: Callable[[Item], None], request: Request, *, output_may_stall: bool) -> None:
    """Denoise the video's items and pass them to `write`, with decoding and writing on threads of their own."""
    with (
        read_ahead(video.items, QUEUE_DEPTH, may_stall=not (video.source and video.source.path)) as items,
        write_behind(write, QUEUE_DEPTH, may_stall=output_may_stall) as send,
    ):
        for item in _denoise_frames(items, video, request):
            send(item)


def _denoise_frames(items: Iterator[Item], video: Video, request: Request) -> Iterator[Item]:
    """Yield the items in their order, with the video frames denoised and the packets unchanged."""
    for item, frame in denoise_items(items, _picture_of, request):
        yield (
            item if frame is None else side_by_side.joined(frame, video.properties) if request.side_by_side else frame
        )


def _picture_of(item: Item) -> Picture | None:
    if not isinstance(item, av.VideoFrame):
        return None
    # `video_from_pages` sets `opaque`, and `cut_out` takes `pts` away.
    return Picture(item, track=item.opaque, interlaced=item.interlaced_frame, is_wanted=item.pts is not None)
