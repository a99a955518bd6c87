"""Define the options of one live camera, and build its filter and its outputs' settings from them."""

import argparse
from functools import partial

from rtfilter import Denoiser
from rtfilter.errors import UsageError
from rtfilter.live.filtering import LiveFilter
from rtfilter.live.sinks.destinations import PIPE_FORMATS, OutputSettings
from rtfilter.live.sources.controls import Controls
from rtfilter.live.tls import OnBadCertificate
from rtfilter.options.common import add_encoder_options, add_filter_options, make_denoiser
from rtfilter.options.values import (
    control_value,
    frame_rate,
    frame_size,
    frequency,
    positive_integer,
    rotation,
    segment_length,
    word,
)


def _frame_rate(text: str) -> float:
    return float(frame_rate(text))


def add_camera_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how to read, filter and output one source."""
    add = parser.add_argument
    add("--size", type=frame_size, metavar="WxH", help="ask a camera for this (default: 1280x720); scale others to it")
    add("--fps", type=_frame_rate, metavar="F", help="ask a camera for this rate; assume it of any other source")
    add("--rotate", type=rotation, choices=(0, 90, 180, 270), default=0, help="turn the picture clockwise")
    add("--mirror", action="store_true", help="swap left and right, in all outputs")
    add("--exposure", type=control_value, metavar="N|auto", help="a camera's exposure time, in its own units")
    add("--gain", type=int, metavar="N", help="a camera's gain, in its own units")
    add(
        "--mains-frequency",
        type=frequency,
        choices=(0, 50, 60),
        help="of the lamps that a camera avoids flicker from; 0 is off",
    )
    add_tls_options(parser)
    add = parser.add_argument_group("outputs").add_argument
    output_help = "a file, an .m3u8 playlist, an rtsp://, rtmp:// or udp:// address, or - for a pipe; may be repeated"
    add("--output", action="append", default=[], metavar="FILE|URL|-", help=output_help)
    add("--format", type=word, choices=PIPE_FORMATS, help="of --output - (default: y4m)")
    add_encoder_options(add)
    add("--segment", type=segment_length, metavar="SECONDS", help="cut recordings into files of this length")
    add("--keep", type=positive_integer, metavar="N", help="keep only the newest N of those files")
    add("--no-audio", action="store_true", help="record without the source's sound")
    add("--overwrite", action="store_true", help="replace FILE if it exists")
    add("--virtual-camera", action="store_true", help="offer the filtered video to Zoom, Meet or OBS as a camera")
    add("--virtual-device", metavar="NAME", help="which virtual camera, by name or path (default: the first)")
    add_filter_options(parser)


def add_tls_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say what to do about a server whose certificate cannot be trusted."""
    add = parser.add_mutually_exclusive_group().add_argument
    add("--verify-tls", action="store_true", help="refuse any server whose certificate cannot be trusted")
    add("--no-verify-tls", action="store_true", help="accept any certificate, such as one that a camera signed itself")


def on_bad_certificate(
    arguments: argparse.Namespace, default: OnBadCertificate = OnBadCertificate.REFUSE
) -> OnBadCertificate:
    """Return what the flags say to do about a source's bad certificate."""
    if arguments.verify_tls:
        return OnBadCertificate.REFUSE
    return OnBadCertificate.ACCEPT if arguments.no_verify_tls else default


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
