"""Denoise a file, a folder or a pipe into another. PyAV and the image libraries load only for jobs that need them."""

import os
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from rtfilter.core.checks import check_choice, check_number
from rtfilter.core.rasters import ArrayFormat
from rtfilter.denoiser import Denoiser
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.frames.mosaic import ORDERS
from rtfilter.media import endpoints
from rtfilter.media.denoising import Picture, denoise_items, denoise_pages
from rtfilter.media.endpoints import Y4M, Endpoint
from rtfilter.media.images.formats import BY_EXTENSION, FileSequence, ImageFormat
from rtfilter.media.images.reading import open_images
from rtfilter.media.images.writing import save_images
from rtfilter.media.overlap import read_ahead, write_behind
from rtfilter.media.request import Observer, Request
from rtfilter.media.safe_output import refuse_existing
from rtfilter.media.video.writing.containers import Container
from rtfilter.media.y4m import DEFAULT_RATE, Y4mFrame, Y4mWriter

__all__ = ["Observer", "denoise_file"]

DTYPES = ("float32",)
SLOWEST, FASTEST = 0.001, 1000  # frames a second; Matroska counts milliseconds

Y4M_QUEUE_DEPTH = 2
# A buffer may be in either queue, or with the reader, the filter or the writer; one more is to spare.
Y4M_BUFFERS = 2 * Y4M_QUEUE_DEPTH + 4


def denoise_file(
    source: str | os.PathLike[str],
    destination: str | os.PathLike[str],
    make_denoiser: Callable[..., Denoiser] = Denoiser,
    *,
    overwrite: bool = False,
    codec: str | None = None,
    crf: float | None = None,
    dtype: DTypeLike | None = None,
    bayer: str | None = None,
    nodata: float | None = None,
    fps: float | Fraction | None = None,
    observer: Observer | None = None,
) -> Observer:
    """Do what `rtfilter denoise` does, and return the observer, with its `frames`, `sigma` and `warnings`.

    `make_denoiser` gets the keywords `bit_depth` and `channel_order`; `partial(Denoiser, strength=2)` is one.
    Raises RtfilterError if the job cannot be done, and BrokenPipeError if the reader of a pipe has left.
    """
    type_name = None if dtype is None else np.dtype(dtype).name
    for name, value, choices in (("dtype", type_name, DTYPES), ("bayer", bayer, ORDERS)):
        if value is not None:
            check_choice(name, value, choices)
    rate = (
        None
        if fps is None
        else Fraction(check_number("fps", fps, at_least=SLOWEST, at_most=FASTEST)).limit_denominator(1001)
    )
    request = Request(make_denoiser, observer or Observer(), overwrite, codec, crf, type_name, bayer, nodata, rate)
    source_end, destination_end = endpoints.parse_endpoint(source), endpoints.parse_endpoint(destination)
    if source_end and source_end.is_dir():
        _denoise_folder(source_end, destination_end, request)
    elif source_end and destination_end and destination_end.is_dir():
        _denoise_one(source_end, destination_end / source_end.name, request)
    else:
        _denoise_one(source_end, destination_end, request)
    return request.observer


def _denoise_one(source: Endpoint, destination: Endpoint, request: Request) -> None:
    name = source or "standard input"
    try:
        _route(source, destination, request)
    except BrokenPipeError:
        raise
    except OSError as error:
        target = destination or "standard output"
        raise RtfilterError(f"cannot denoise {name} into {target}: {error.strerror or error}") from error
    except MemoryError as error:
        raise RtfilterError(f"there is not enough memory for the frames of {name}; cut it into tiles") from error


def _route(source: Endpoint, destination: Endpoint, request: Request) -> None:
    writing, reading = endpoints.output_kind(destination), endpoints.input_kind(source)
    if not isinstance(writing, Container) and (request.codec or request.crf is not None):
        raise UsageError("--codec and --crf are for video files; images and Y4M have no such settings")
    if request.dtype and not (isinstance(writing, ImageFormat) and "floats" in writing.holds):
        raise UsageError(f"--dtype {request.dtype} needs an output that holds floats: .tif, .fits or .exr")
    from_stills = isinstance(reading, ImageFormat | FileSequence)
    sequence = _numbered_output(source, destination) if isinstance(writing, ImageFormat) else None
    animated = isinstance(writing, ImageFormat) and "animation" in writing.holds and not sequence
    if request.fps and not (from_stills and (animated or not isinstance(writing, ImageFormat))):
        request.observer.warn("--fps is ignored: it times images that become a video or an animation")
    _refuse_clashes(
        reading if isinstance(reading, FileSequence) else source, sequence or destination, request.overwrite
    )

    if reading == writing == Y4M:
        _denoise_y4m(source, destination, request)
    elif (
        source and destination and isinstance(reading, ImageFormat | FileSequence) and isinstance(writing, ImageFormat)
    ):
        with open_images(source, reading, request.observer.warn) as pages:
            request.observer.expect(pages.count)
            if sequence and not sequence.digits and pages.count == 1 and not pages.is_sequence:
                sequence = None  # as in 100%dark.png
            if animated and pages.count != 1 and (request.fps or pages.is_sequence):
                time = float(1000 / (request.fps or DEFAULT_RATE))
                pages = replace(pages, pages=(replace(page, milliseconds=time) for page in pages.pages))
            save_images(denoise_pages(pages, request), destination, writing, sequence, request)
    else:
        from rtfilter.media.transcoding import denoise_video

        denoise_video(source, destination, sequence, request)


def _denoise_y4m(source: endpoints.Endpoint, destination: endpoints.Endpoint, request: Request) -> None:
    with (
        endpoints.open_y4m_input(source) as reader,
        endpoints.open_y4m_output(destination, request.overwrite) as stream,
    ):
        header = reader.header
        writer = Y4mWriter(stream, header)
        array_format = ArrayFormat(bit_depth=header.bit_depth if header.bit_depth > 8 else None)
        request.observer.expect(reader.frame_count())

        def picture_of(frame: Y4mFrame) -> Picture:
            interlaced = header.interlacing_of(frame.parameters) != "p"
            return Picture(frame.planes, interlaced=interlaced, array_format=array_format)

        def write(frame: Y4mFrame) -> None:
            writer.write(frame.planes, frame.parameters)

        with (
            read_ahead(
                reader.whole_frames(request.observer.warn, Y4M_BUFFERS), Y4M_QUEUE_DEPTH, may_stall=True
            ) as frames,
            write_behind(write, Y4M_QUEUE_DEPTH, may_stall=True) as send,
        ):
            for frame, planes in denoise_items(frames, picture_of, request):
                send(frame._replace(planes=planes))


def _numbered_output(source: Endpoint, destination: Endpoint) -> FileSequence | None:
    """The copy of a file that really has such a name is no sequence either."""
    if destination is None or (source and source.name == destination.name and source.exists()):
        return None
    return FileSequence.of(destination)


def _refuse_clashes(source: Endpoint | FileSequence, destination: Endpoint | FileSequence, overwrite: bool) -> None:
    """Before anything is written, for a sequence too."""
    sources, outputs = (
        [*map(end.path, end.numbers())] if isinstance(end, FileSequence) else [end] for end in (source, destination)
    )
    endpoints.refuse_same_files(sources, outputs)
    for output in outputs:
        if output and not endpoints.is_pipe_or_device(output):
            refuse_existing(output, overwrite)


def _denoise_folder(source: Path, destination: Endpoint, request: Request) -> None:
    """Each image on its own, under its own name. One that fails does not stop the rest."""
    if destination is None or (
        not destination.is_dir() and (destination.exists() or endpoints.has_media_extension(destination))
    ):
        raise UsageError(f"{source} is a folder, so the output must be a folder too")
    if request.codec or request.crf is not None:
        raise UsageError("--codec and --crf are for video files; a folder holds images")
    endpoints.refuse_same_files([source], [destination])
    names = _images_in(source, destination, request)
    inputs = {(source / name).resolve() for name in names}
    for name in names:
        if (destination / name).resolve() in inputs:
            raise UsageError(f"{destination / name} is an input, which is never overwritten; choose another output")
        refuse_existing(destination / name, request.overwrite)

    request.observer.expect(len(names))
    failures = 0
    for name in names:
        try:
            (destination / name).parent.mkdir(parents=True, exist_ok=True)
            _denoise_one(source / name, destination / name, request)
        except (RtfilterError, OSError) as error:
            request.observer.warn(str(error))
            failures += 1
    if failures:
        raise RtfilterError(f"{failures} of the {len(names)} images in {source} failed; the others are written")


def _images_in(folder: Path, output: Path, request: Request) -> list[Path]:
    """Relative names, from subfolders too; not hidden files, nor an output folder that lies inside."""
    inside = output.resolve().relative_to(folder.resolve()) if folder.resolve() in output.resolve().parents else None
    found = sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    found = [name for name in found if inside not in name.parents and not any(p.startswith(".") for p in name.parts)]
    images = [name for name in found if name.suffix.lower() in BY_EXTENSION]
    if not images:
        raise RtfilterError(f"{folder} holds no images; they must end in {' '.join(BY_EXTENSION)}")
    if others := [name for name in found if name.suffix.lower() not in BY_EXTENSION]:
        request.observer.warn(f"skipped {len(others)} of the files in {folder} as not images, such as {others[0]}")
    return images
