"""Denoise a synthetic noisy scene; needs no camera, file or network."""

import argparse
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rtfilter.cli.live import log, play
from rtfilter.core.images import Image
from rtfilter.errors import RtfilterError
from rtfilter.live.config import CameraConfig
from rtfilter.live.snapshots import save_png
from rtfilter.live.window import start_window
from rtfilter.options import taken_from
from rtfilter.options.common import add_filter_options
from rtfilter.options.values import positive_integer

if TYPE_CHECKING:
    from rtfilter.live.frames import Frame

FRAMES_WITHOUT_WINDOW = 60  # temporal methods have settled, and the wait is short
PEAK = 255


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `rtfilter demo` to its parser."""
    parser.epilog = "In the window, press H for the keys."
    frames_help = f"stop after N frames (default: when you quit, or {FRAMES_WITHOUT_WINDOW} with no window)"
    parser.add_argument("--frames", type=positive_integer, metavar="N", help=frames_help)
    parser.add_argument("--no-window", action="store_true", help="write a before/after PNG, as with no display")
    parser.add_argument(
        "--dark", action="store_true", dest="is_dark", help="a dark scene, brightened unless --brighten 0 is given"
    )
    add_filter_options(parser, but="dark")
    parser.set_defaults(brighten=None)


def run(arguments: argparse.Namespace) -> None:
    """Play the scene in a window if one can be opened, and print how much the filter improved it."""
    from rtfilter.live.conversion import from_bgr, lit_alike, to_bgr
    from rtfilter.live.sources.demo import DemoSource

    if arguments.brighten is None:
        arguments.brighten = "auto" if arguments.is_dark else 0
    config, window = taken_from(arguments, CameraConfig), None
    config.check()
    try:
        window = None if arguments.no_window else start_window()
    except RtfilterError as reason:
        log.info("Running without a window: %s.", reason)
    arguments.frames = arguments.frames or (None if window else FRAMES_WITHOUT_WINDOW)
    make_source = partial(DemoSource, log=log, paced=bool(window), dark=arguments.is_dark)

    def report(frame: "Frame", chosen: CameraConfig) -> None:
        # The clean scene and the noisy one are brightened like the result, or the light would count as an error.
        clean = lit_alike(replace(frame, original=from_bgr(make_source(config).clean(frame.time))))
        before, after = (_psnr(each, clean) for each in (lit_alike(frame), to_bgr(frame.picture)))
        print(f"PSNR {before:.1f} dB before, {after:.1f} dB after {chosen.method}, at {frame.original.size}")
        if not window:
            path = save_png(np.hstack([to_bgr(frame.original), to_bgr(frame.picture)]), "rtfilter-demo")
            print(f"Wrote {path}: before on the left, after on the right")

    play(config, make_source, window, arguments, "SPLIT", report)


def _psnr(picture: Image, clean: Image) -> float:
    return float(10 * np.log10(PEAK**2 / np.mean((picture.astype(np.float64) - clean) ** 2)))
