"""Denoise a video, an image, a folder of images or a Y4M pipe."""

import argparse
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial

from rtfilter.cli.compiling import announce_compiling
from rtfilter.cli.options import add_filter_options, make_denoiser
from rtfilter.denoiser import DEFAULT_METHOD, STILL_METHOD
from rtfilter.errors import RtfilterError
from rtfilter.media import ends
from rtfilter.media.images.formats import ImageFormat


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", help="a video, an image, a folder of images, or - for Y4M on standard input")
    add("output", metavar="OUTPUT", help="a file, whose extension gives the format; a folder; or - for Y4M")
    add("--overwrite", action="store_true", help="replace OUTPUT if it exists")
    add("--codec", metavar="NAME", help="the video encoder: h264, hevc, vp9, av1, ffv1... (default: by extension)")
    add("--crf", type=float, metavar="N", help="the encoder's quality; lower is better (default: near-transparent)")
    add_filter_options(parser, stills=True)


def run(arguments: argparse.Namespace) -> None:
    from rtfilter.cli.progress import Progress
    from rtfilter.media.files import denoise_file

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
                observer=progress,
            )
    except BrokenPipeError:
        return  # The next program has read all it wants.
    except ValueError as error:
        raise RtfilterError(f"cannot denoise {arguments.input}: {error}") from error
    print(progress.summary(), file=sys.stderr)


def _holds_images(name: str) -> bool:
    source = ends.end_named(name)
    try:
        return bool(source and source.is_dir()) or isinstance(ends.input_kind(source), ImageFormat)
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
