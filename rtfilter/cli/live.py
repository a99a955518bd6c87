"""Denoise a camera, stream or video file and show it live."""

import argparse
import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from functools import partial

from rtfilter import Denoiser
from rtfilter.cli.compiling import announce_compiling
from rtfilter.cli.options import add_filter_options, make_denoiser, positive_integer
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.live.filtering import LiveFilter
from rtfilter.live.frames import Output, Size, Source
from rtfilter.live.opencv import load_opencv
from rtfilter.live.pipeline import Pipeline
from rtfilter.live.playback import Playback
from rtfilter.live.sources.address import parse_address
from rtfilter.live.stopping import stopping_at_once, stopping_in_order
from rtfilter.live.ui.display_check import NoDisplayError, checking_display

LARGEST_SIDE = 16384  # twice 8K; more is a slip of the finger that would exhaust memory
FPS_RANGE = (0.01, 1000)


def frame_size(text: str) -> Size:
    sides = text.lower().split("x")
    if len(sides) != 2 or not all(side.isdecimal() and 0 < int(side) <= LARGEST_SIDE for side in sides):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 1280x720, with sides up to {LARGEST_SIDE}")
    return Size(*map(int, sides))


def frame_rate(text: str) -> float:
    try:
        rate = float(text)
    except ValueError:
        rate = math.nan
    lowest, highest = FPS_RANGE
    if not lowest <= rate <= highest:
        raise argparse.ArgumentTypeError(f"{text!r} is not a frame rate from {lowest} to {highest}")
    return rate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "In the window, press H for the keys."
    add = parser.add_argument
    source_help = "a camera index (default: 0), a device, a stream URL, a video file, or - for standard input"
    add("source", nargs="?", default="0", metavar="SOURCE", help=source_help)
    add("--frames", type=positive_integer, metavar="N", help="stop after N frames")
    add("--no-window", action="store_true", help="show nothing; a file then runs at full speed")
    add("--size", type=frame_size, metavar="WxH", help="ask a camera for this size; scale any other source to it")
    add("--fps", type=frame_rate, metavar="F", help="ask a camera for this rate; assume it of any other source")
    add = parser.add_argument_group("outputs").add_argument
    add("--output", metavar="FILE", help="record the filtered video; - writes Y4M to standard output")
    add("--overwrite", action="store_true", help="replace FILE if it exists")
    add("--virtual-camera", action="store_true", help="offer the filtered video to Zoom, Meet or OBS as a camera")
    add("--virtual-device", metavar="NAME", help="which virtual camera, such as /dev/video2 (default: the first)")
    add_filter_options(parser)


def make_live_filter(arguments: argparse.Namespace) -> LiveFilter:
    return LiveFilter(make_denoiser(arguments), partial(_denoiser_for, arguments))


def _denoiser_for(arguments: argparse.Namespace, method: str) -> Denoiser:
    """The method key must reach every method, so one that refuses --window or --model goes without them."""
    try:
        return make_denoiser(arguments, method=method)
    except UsageError:
        sigma = arguments.sigma if arguments.model in (None, "additive") else None
        return make_denoiser(arguments, method=method, window=None, noise=sigma)


def run(arguments: argparse.Namespace) -> None:
    with ExitStack() as opened:
        with stopping_at_once():
            live_filter = make_live_filter(arguments)
            address = parse_address(arguments.source)
            load_opencv()
            from rtfilter.live.sources.reading import open_source
            from rtfilter.live.ui.viewer import Viewer

            _check_outputs(arguments)
            with announce_compiling(), nullcontext() if arguments.no_window else _needing_display():
                live_filter.warm_up()
            paced = not arguments.no_window or _wants_virtual_camera(arguments)
            source = open_source(address, size=arguments.size, fps=arguments.fps, paced=paced)
            outputs = _open_outputs(arguments, source)
            viewer = None if arguments.no_window else opened.enter_context(closing(Viewer(source, live_filter)))

        playback = Playback(Pipeline(source, live_filter, outputs, limit=arguments.frames), viewer)
        with stopping_in_order() as interrupted:
            try:
                playback.run(interrupted)
            finally:
                print(playback.summary())


def _wants_virtual_camera(arguments: argparse.Namespace) -> bool:
    return bool(arguments.virtual_camera or arguments.virtual_device)


def _check_outputs(arguments: argparse.Namespace) -> None:
    from rtfilter.live.outputs.recording import check_destination
    from rtfilter.live.outputs.virtual_camera import require_pyvirtualcam

    if arguments.output is not None:
        check_destination(arguments.output, arguments.source, overwrite=arguments.overwrite)
    if _wants_virtual_camera(arguments):
        require_pyvirtualcam()


@contextmanager
def _needing_display() -> Iterator[None]:
    try:
        with checking_display():
            yield
    except NoDisplayError as error:
        raise RtfilterError(f"{error}. Pass --no-window, with --output FILE to keep the result") from error


def _open_outputs(arguments: argparse.Namespace, source: Source) -> list[Output]:
    from rtfilter.live.outputs.recording import open_recording
    from rtfilter.live.outputs.virtual_camera import VirtualCamera

    outputs: list[Output] = []
    if _wants_virtual_camera(arguments):  # first: if it fails, no file has been touched
        outputs.append(VirtualCamera(source, arguments.virtual_device))
    if arguments.output is not None:
        outputs.append(open_recording(arguments.output, source, overwrite=arguments.overwrite))
    return outputs
