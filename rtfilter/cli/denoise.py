"""Denoise a video, an image, a folder or a sequence of images, or a Y4M pipe."""

import argparse
import logging
import math
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from fractions import Fraction
from functools import partial

from rtfilter.cli.compiling import announce_compiling
from rtfilter.cli.options import add_filter_options, make_denoiser
from rtfilter.denoiser import DEFAULT_METHOD, STILL_METHOD
from rtfilter.errors import RtfilterError
from rtfilter.frames.mosaic import ORDERS
from rtfilter.media import endpoints
from rtfilter.media.files import DTYPES, FASTEST, SLOWEST, denoise_file
from rtfilter.media.images.formats import FileSequence, ImageFormat


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", help="a video, an image, a folder, frame_%%04d.png, or - for Y4M on standard input")
    add(
        "output",
        metavar="OUTPUT",
        help="a file, whose extension gives the format; a folder; frame_%%04d.png; or - for Y4M",
    )
    add("--overwrite", action="store_true", help="replace OUTPUT if it exists")
    add("--codec", metavar="NAME", help="the video encoder: h264, hevc, vp9, av1, ffv1... (default: by extension)")
    add("--crf", type=float, metavar="N", help="the encoder's quality; lower is better (default: near-transparent)")
    add("--fps", type=_frame_rate, metavar="F", help="the rate of images that become a video, as 24 or 30000/1001")
    add("--dtype", choices=DTYPES, help="write floats, which keep what lies between two integer levels")
    add_meaning_options(parser)
    add_filter_options(parser, stills=True)


def add_meaning_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--bayer", choices=ORDERS, type=str.lower, help="the input is a raw mosaic, with these colours at its top left")
    add("--nodata", type=float, metavar="VALUE", help="the value of missing samples (default: what the file says)")


def run(arguments: argparse.Namespace) -> None:
    from rtfilter.cli.progress import Progress

    arguments.method = arguments.method or (STILL_METHOD if _holds_images(arguments.input) else DEFAULT_METHOD)
    make_denoiser(arguments)  # Wrong settings should fail before any file is touched.
    quieten_libraries()
    try:
        with _termination_as_interrupt(), announce_compiling(), closing(Progress()) as progress:
            denoise_file(
                arguments.input,
                arguments.output,
                partial(make_denoiser, arguments),
                overwrite=arguments.overwrite,
                codec=arguments.codec,
                crf=arguments.crf,
                dtype=arguments.dtype,
                bayer=arguments.bayer,
                nodata=arguments.nodata,
                fps=arguments.fps,
                observer=progress,
            )
    except BrokenPipeError:
        return  # The next program has read all it wants.
    except ValueError as error:
        raise RtfilterError(f"cannot denoise {arguments.input}: {error}") from error
    print(progress.summary(), file=sys.stderr)


def _frame_rate(text: str) -> Fraction:
    with suppress(ValueError, ZeroDivisionError):
        if SLOWEST <= float(text.partition("/")[0]) < math.inf and SLOWEST <= (rate := Fraction(text)) <= FASTEST:
            return rate
    raise argparse.ArgumentTypeError(f"{text!r} is not a rate from {SLOWEST} to {FASTEST}, such as 24 or 30000/1001")


def _holds_images(name: str) -> bool:
    source = endpoints.parse_endpoint(name)
    try:
        return bool(source and source.is_dir()) or isinstance(endpoints.input_kind(source), ImageFormat | FileSequence)
    except (RtfilterError, OSError):  # the job itself will say why
        return False


def quieten_libraries() -> None:
    """What they would print is either chatter, or reaches the user as one of our warnings."""
    os.environ.setdefault("SVT_LOG", "1")
    for name in ("tifffile", "imagecodecs"):
        logging.getLogger(name).setLevel(logging.CRITICAL)


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Have `kill` and a closed terminal, like Ctrl-C, remove the unfinished output; but respect `nohup`."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    fatal = [number for number in known if signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
