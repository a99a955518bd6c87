"""Define the options of one live camera, and build its filter and its outputs' settings from them."""

import argparse
import math
from contextlib import suppress
from functools import partial

from rtfilter import Denoiser
from rtfilter.errors import UsageError
from rtfilter.live.filtering import LiveFilter
from rtfilter.live.frames import Size
from rtfilter.live.sinks.destinations import PIPE_FORMATS, OutputSettings
from rtfilter.live.sources.controls import Controls
from rtfilter.options.common import add_encoder_options, add_filter_options, make_denoiser, positive_integer

LARGEST_SIDE = 16384  # twice 8K; more is a slip of the finger that would exhaust memory
FPS_RANGE = (0.01, 1000)
SHORTEST_SEGMENT_SECONDS = 0.1


def frame_size(text: str) -> Size:
    """Parse the value of --size."""
    sides = text.lower().split("x")
    if len(sides) != 2 or not all(side.isdecimal() and 0 < int(side) <= LARGEST_SIDE for side in sides):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 1280x720, with sides up to {LARGEST_SIDE}")
    return Size(*map(int, sides))


def frame_rate(text: str) -> float:
    """Parse the value of --fps."""
    try:
        rate = float(text)
    except ValueError:
        rate = math.nan
    lowest, highest = FPS_RANGE
    if not lowest <= rate <= highest:
        raise argparse.ArgumentTypeError(f"{text!r} is not a frame rate from {lowest} to {highest}")
    return rate


def segment_length(text: str) -> float:
    """Parse the value of --segment."""
    with suppress(ValueError):
        if SHORTEST_SEGMENT_SECONDS <= float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a length of {SHORTEST_SEGMENT_SECONDS} seconds or more")


def control_value(text: str) -> int | str:
    """Parse the value of --exposure."""
    with suppress(ValueError):
        return text if text == "auto" else int(text)
    raise argparse.ArgumentTypeError(f"{text!r} is neither auto nor a whole number")


def add_camera_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how to read, filter and output one source."""
    add = parser.add_argument
    add("--size", type=frame_size, metavar="WxH", help="ask a camera for this (default: 1280x720); scale others to it")
    add("--fps", type=frame_rate, metavar="F", help="ask a camera for this rate; assume it of any other source")
    add("--rotate", type=int, choices=(90, 180, 270), default=0, help="turn the picture clockwise")
    add("--mirror", action="store_true", help="swap left and right, in all outputs")
    add("--exposure", type=control_value, metavar="N|auto", help="a camera's exposure time, in its own units")
    add("--gain", type=int, metavar="N", help="a camera's gain, in its own units")
    add(
        "--mains-frequency",
        type=int,
        choices=(0, 50, 60),
        help="of the lamps that a camera avoids flicker from; 0 is off",
    )
    add = parser.add_argument_group("outputs").add_argument
    output_help = "a file, an .m3u8 playlist, an rtsp://, rtmp:// or udp:// address, or - for a pipe; may be repeated"
    add("--output", action="append", default=[], metavar="FILE|URL|-", help=output_help)
    add("--format", choices=PIPE_FORMATS, help="of --output - (default: y4m)")
    add_encoder_options(add)
    add("--segment", type=segment_length, metavar="SECONDS", help="cut recordings into files of this length")
    add("--keep", type=positive_integer, metavar="N", help="keep only the newest N of those files")
    add("--no-audio", action="store_true", help="record without the source's sound")
    add("--overwrite", action="store_true", help="replace FILE if it exists")
    add("--virtual-camera", action="store_true", help="offer the filtered video to Zoom, Meet or OBS as a camera")
    add("--virtual-device", metavar="NAME", help="which virtual camera, such as /dev/video2 (default: the first)")
    add_filter_options(parser)


def make_live_filter(arguments: argparse.Namespace) -> LiveFilter:
    """Return the filter that the flags ask for, ready to switch to any other method."""
    return LiveFilter(make_denoiser(arguments), partial(denoiser_for, arguments))


def denoiser_for(arguments: argparse.Namespace, method: str) -> Denoiser:
    """Return a Denoiser for `method`, without --window and --model if it refuses them, so that the M key reaches it."""
    try:
        return make_denoiser(arguments, method=method)
    except UsageError:
        sigma = arguments.sigma if arguments.model in (None, "additive") else None
        return make_denoiser(arguments, method=method, window=None, noise=sigma)


def wants_virtual_camera(arguments: argparse.Namespace) -> bool:
    return bool(arguments.virtual_camera or arguments.virtual_device)


def output_settings(arguments: argparse.Namespace) -> OutputSettings:
    return OutputSettings(*(getattr(arguments, name) for name in OutputSettings._fields))


def camera_controls(arguments: argparse.Namespace) -> Controls:
    return Controls(*(getattr(arguments, name) for name in Controls._fields))
