"""Denoise a file, a folder or a pipe into another, by the route that suits the two formats."""

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from rtfilter.core.checks import check_choice, check_count, check_flag, check_number
from rtfilter.core.rasters import ArrayFormat
from rtfilter.denoiser import DEFAULT_METHOD, STILL_METHOD, Denoiser
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.frames.light import Encoding
from rtfilter.frames.mosaic import NO_MOSAIC, ORDERS
from rtfilter.media import endpoints
from rtfilter.media.denoising import Picture, denoise_items, denoise_pages, with_tracks
from rtfilter.media.endpoints import Y4M, Endpoint
from rtfilter.media.folders import denoise_folder
from rtfilter.media.images.formats import FileSequence, ImageFormat
from rtfilter.media.images.light import TRANSFERS
from rtfilter.media.images.reading import open_images
from rtfilter.media.images.writing import save_images
from rtfilter.media.overlap import read_ahead, write_behind
from rtfilter.media.pipes import PeekedPipe
from rtfilter.media.request import ENDLESS, MAX_FPS, MIN_FPS, Cut, Observer, Request
from rtfilter.media.safe_output import refuse_existing
from rtfilter.media.video.writing.containers import Container
from rtfilter.media.y4m import DEFAULT_RATE, Y4mFrame, Y4mWriter

__all__ = ["Observer", "denoise_file"]

DTYPES = ("float32",)
BAYER_CHOICES = (*ORDERS, NO_MOSAIC)
FIELD_ORDERS = ("tff", "bff", "progressive")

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
    pix_fmt: str | None = None,
    dtype: DTypeLike | None = None,
    bayer: str | None = None,
    nodata: float | None = None,
    channels: int | None = None,
    transfer: str | None = None,
    fps: float | Fraction | None = None,
    field_order: str | None = None,
    format: str | None = None,
    observer: Observer | None = None,
    codec_options: Mapping[str, object] | None = None,
    start: float = 0,
    duration: float | None = None,
    side_by_side: bool = False,
    skip_existing: bool = False,
) -> Observer:
    """Denoise a video, an image, a folder or a pipe into `destination`, as `rtfilter denoise` does.

    Return the observer, which then holds `frames`, `sigma`, `warnings` and `notes`. Each warning is also issued as a
    UserWarning, unless the observer has a `warn` of its own. The other keywords are the command's flags;
    `codec_options` is a dict, and times are in seconds.

    `make_denoiser` is called for each sequence of pictures, with the keywords `bit_depth` and `channel_order`. Pass
    `partial(Denoiser, strength=2)`, for example, to change a setting. If that names no method, the command's is used.

    Raises RtfilterError if the job cannot be done, and BrokenPipeError if the reader of a pipe has closed it.
    """
    dtype_name = None if dtype is None else np.dtype(dtype).name
    for name, value, choices in (
        ("dtype", dtype_name, DTYPES),
        ("bayer", bayer, BAYER_CHOICES),
        ("transfer", transfer, TRANSFERS),
        ("field_order", field_order, FIELD_ORDERS),
        ("format", format, endpoints.PIPE_FORMATS),
    ):
        if value is not None:
            check_choice(name, value, choices)
    rate = None
    if fps is not None:
        rate = Fraction(check_number("fps", fps, at_least=MIN_FPS, at_most=MAX_FPS)).limit_denominator(1001)
    if overwrite and skip_existing:
        raise UsageError("--overwrite and --skip-existing say the opposite; give one of them")
    length = ENDLESS if duration is None else Fraction(str(check_number("duration", duration, above=0)))
    cut = Cut(Fraction(str(check_number("start", start, at_least=0))), length)
    observer = observer or Observer()
    request = Request(
        make_denoiser,
        observer,
        overwrite=overwrite,
        codec=codec,
        crf=crf,
        pix_fmt=pix_fmt,
        dtype=dtype_name,
        bayer=bayer,
        nodata=nodata,
        channels=None if channels is None else check_count("channels", channels),
        transfer=transfer,
        fps=rate,
        interlacing=field_order and field_order[0],
        pipe_format=format,
        codec_options={key: str(value) for key, value in (codec_options or {}).items()},
        cut=None if cut == Cut(Fraction(0)) else cut,
        side_by_side=check_flag("side_by_side", side_by_side),
        skip_existing=check_flag("skip_existing", skip_existing),
    )
    input_endpoint = endpoints.parse_endpoint(source)
    output_endpoint = endpoints.parse_endpoint(destination)
    earlier = len(observer.warnings)
    try:
        if input_endpoint and input_endpoint.is_dir():
            denoise_folder(input_endpoint, output_endpoint, request, _denoise_one)
        elif input_endpoint and output_endpoint and output_endpoint.is_dir():
            _denoise_one(input_endpoint, output_endpoint / input_endpoint.name, request)
        else:
            _denoise_one(input_endpoint, output_endpoint, request)
    finally:  # Only here do they point at the caller's line, whichever thread had them.
        for message in observer.warnings[earlier:] if type(observer).warn is Observer.warn else ():
            warnings.warn(message, stacklevel=2)
    return observer


def _default_method(source: Endpoint) -> str:
    """Return the method for an input: the cleanest for an image file or numbered files, or else the usual."""
    with suppress(RtfilterError, OSError):  # The job itself will report this.
        if isinstance(endpoints.input_kind(source), ImageFormat | FileSequence):
            return STILL_METHOD
    return DEFAULT_METHOD


def _with_method(make_denoiser: Callable[..., Denoiser], source: Endpoint) -> Callable[..., Denoiser]:
    """Return `make_denoiser` with the input's default method, if it is `Denoiser` or a partial one that names none."""
    call = partial(make_denoiser)  # This flattens a partial.
    if call.func is Denoiser and not call.args and "method" not in call.keywords:
        return partial(call, _default_method(source))
    return make_denoiser


def _denoise_one(source: Endpoint, destination: Endpoint, request: Request) -> None:
    """Denoise one input into one output, and turn the system's errors into RtfilterError."""
    name, request = (
        source or "standard input",
        replace(request, make_denoiser=_with_method(request.make_denoiser, source)),
    )
    try:
        endpoints.output_kind(destination)  # a wrong name must not wait for a pipe's first bytes
        with endpoints.peeked(source) as opened:
            _choose_route(source, opened, destination, request)
    except BrokenPipeError:
        raise
    except OSError as error:
        target = destination or "standard output"
        raise RtfilterError(f"cannot denoise {name} into {target}: {error.strerror or error}") from error
    except MemoryError as error:
        raise RtfilterError(f"there is not enough memory for the frames of {name}; cut it into tiles") from error


def _choose_route(source: Endpoint, opened: Path | PeekedPipe, destination: Endpoint, request: Request) -> None:
    """Check the options against the formats, then run Y4M to Y4M, images to images, or anything else through PyAV."""
    if request.pipe_format and destination and not endpoints.is_pipe_or_device(destination):
        raise UsageError(f"--format is for a pipe; the extension of {destination} gives its format")
    output_kind = endpoints.output_kind(destination, request.pipe_format or endpoints.pipe_format(opened))
    input_kind = endpoints.input_kind(opened)
    if not isinstance(output_kind, Container) and request.has_encoder_options:
        raise UsageError(
            "--codec-option, --pix-fmt, --codec and --crf are for video files; images and Y4M have no such settings"
        )
    if request.dtype and not (isinstance(output_kind, ImageFormat) and "floats" in output_kind.features):
        raise UsageError(f"--dtype {request.dtype} needs an output that holds floats: .tif, .fits or .exr")
    image_input = input_kind if isinstance(input_kind, ImageFormat | FileSequence) else None
    image_output = output_kind if isinstance(output_kind, ImageFormat) else None
    sequence = _output_sequence(source, destination) if image_output else None
    animated = image_output is not None and "animation" in image_output.features and not sequence
    if request.fps and not (image_input and (animated or not image_output)):
        request.observer.note("--fps is ignored: it times images that become a video or an animation")
    if (request.channels or 1) > 1 and not image_input:
        raise UsageError("--channels is for the pages of a stack, or for numbered files")
    if request.cut and image_input and image_output:
        raise UsageError("--start and --duration need a video, as the input or as the output")
    if request.skip_existing and sequence:
        raise UsageError("--skip-existing is for whole files; numbered ones are filtered as one sequence")
    inputs = input_kind if isinstance(input_kind, FileSequence) else source
    _refuse_overwriting(inputs, sequence or destination, request.overwrite or request.skip_existing)
    if request.skip_existing and destination and destination.is_file():
        request.observer.note(f"{destination} is there already")
        return

    if input_kind == output_kind == Y4M and not (request.cut or request.side_by_side):
        _denoise_y4m(opened, destination, request)
    elif source and destination and image_input and image_output:
        with open_images(source, image_input, request.observer.warn) as pages:
            request.observer.expect(pages.count)
            if sequence and not sequence.digits and pages.count == 1 and not pages.is_sequence:
                sequence = None  # For a single picture, a name such as 100%dark.png is meant literally.
            if animated and pages.count != 1 and (request.fps or pages.is_sequence):
                duration = float(1000 / (request.fps or DEFAULT_RATE))
                pages = replace(pages, pages=(replace(page, milliseconds=duration) for page in pages.pages))
            save_images(
                denoise_pages(with_tracks(pages, request), request), destination, image_output, sequence, request
            )
    else:
        from rtfilter.media.transcoding import denoise_video  # Only this route needs PyAV.

        denoise_video(opened, destination, output_kind, sequence, request)


def _denoise_y4m(source: Path | PeekedPipe, destination: Endpoint, request: Request) -> None:
    """Denoise Y4M into Y4M without a video library, passing on the header and each frame's parameters unchanged."""
    with (
        endpoints.open_y4m_input(source) as reader,
        endpoints.open_output(destination, request.overwrite) as stream,
    ):
        header = reader.header.with_interlacing(request.interlacing) if request.interlacing else reader.header
        writer = Y4mWriter(stream, header)
        array_format = ArrayFormat(bit_depth=header.bit_depth if header.bit_depth > 8 else None)
        request.observer.expect(reader.frame_count())

        def picture_of(frame: Y4mFrame) -> Picture:
            interlaced = header.field_order_of(frame.parameters) != "p"
            return Picture(
                frame.planes, interlaced=interlaced, array_format=array_format, encoding=Encoding(header.full_range)
            )

        def write(frame: Y4mFrame) -> None:
            writer.write(frame.planes, frame.parameters)

        noisy = reader.checked_frames(request.observer.warn, Y4M_BUFFERS)
        with (
            read_ahead(noisy, Y4M_QUEUE_DEPTH, may_stall=True) as frames,
            write_behind(write, Y4M_QUEUE_DEPTH, may_stall=True) as send,
        ):
            for frame, planes in denoise_items(frames, picture_of, request):
                send(frame._replace(planes=planes))


def _output_sequence(source: Endpoint, destination: Endpoint) -> FileSequence | None:
    """Return the numbered files that the output's name stands for, or None if it names one file.

    An output is one file, whatever its name, if the input is an existing file of that same name.
    """
    if destination is None or (source and source.name == destination.name and source.exists()):
        return None
    return FileSequence.parse(destination)


def _refuse_overwriting(source: Endpoint | FileSequence, destination: Endpoint | FileSequence, overwrite: bool) -> None:
    """Raise an error if any output file is an input, or exists and may not be replaced."""
    sources, outputs = (
        [*map(endpoint.path, endpoint.numbers())] if isinstance(endpoint, FileSequence) else [endpoint]
        for endpoint in (source, destination)
    )
    endpoints.refuse_same_files(sources, outputs)
    for output in outputs:
        if output and not endpoints.is_pipe_or_device(output):
            refuse_existing(output, overwrite)
