"""Denoise a synthetic noisy scene; needs no camera, file or network."""

import argparse
import math
import sys
from contextlib import ExitStack, closing

import numpy as np

from rtfilter.cli.compiling import announce_compiling
from rtfilter.cli.live import print_settings
from rtfilter.errors import RtfilterError
from rtfilter.frames.brightening import brightened
from rtfilter.live.controller import Controller
from rtfilter.live.frames import BgrImage, Size, planes_of
from rtfilter.live.opencv import checking_display
from rtfilter.live.sinks.snapshots import save_png
from rtfilter.live.sources.demo import DemoSource
from rtfilter.live.stopping import exit_on_signal, graceful_shutdown
from rtfilter.options.common import add_filter_options
from rtfilter.options.live import make_live_filter
from rtfilter.options.values import positive_integer

FRAMES_WITHOUT_WINDOW = 60  # temporal methods have settled, and the wait is short
PEAK = 255


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `rtfilter demo` to its parser."""
    parser.epilog = "In the window, press H for the keys."
    frames_help = f"stop after N frames (default: when you quit, or {FRAMES_WITHOUT_WINDOW} with no window)"
    parser.add_argument("--frames", type=positive_integer, metavar="N", help=frames_help)
    parser.add_argument("--no-window", action="store_true", help="write a before/after PNG, as with no display")
    parser.add_argument("--dark", action="store_true", help="a dark scene, brightened unless --brighten 0 is given")
    add_filter_options(parser)
    parser.set_defaults(brighten=None)


def run(arguments: argparse.Namespace) -> None:
    """Play the scene in a window if one can be opened, and print how much the filter improved it."""
    with ExitStack() as opened:
        with exit_on_signal():
            if arguments.brighten is None:
                arguments.brighten = "auto" if arguments.dark else 0
            live_filter = make_live_filter(arguments)
            opened.enter_context(announce_compiling())
            has_window = not arguments.no_window and _can_open_window()
            source = DemoSource(paced=has_window, dark=arguments.dark)
            client = None
            if has_window:
                from rtfilter.live.sinks.recording import Recorder
                from rtfilter.live.window.drawing import View
                from rtfilter.live.window.viewer import Viewer

                controller = Controller(source, live_filter, recorder=Recorder(source, None), limit=arguments.frames)
                client = opened.enter_context(closing(Viewer(controller, View.SPLIT))).update
            else:
                live_filter.warm_up(source.first_image)
                controller = Controller(source, live_filter, limit=arguments.frames or FRAMES_WITHOUT_WINDOW)

        with graceful_shutdown() as interrupted:
            if client:
                controller.wait_for_filter(math.inf, interrupted, client)
            controller.run(interrupted, client)
            print(controller.summary("display" if has_window else "output"))
            if has_window:
                print_settings(arguments, controller.settings)
            if frame := controller.last_frame:
                (noisy,), (filtered,) = planes_of(frame.original), planes_of(frame.filtered)  # the scene is BGR
                _print_psnr(noisy, filtered, source.clean(controller.frames_taken - 1), controller)
                if not has_window:
                    path = save_png(np.hstack([noisy, filtered]), "rtfilter-demo")
                    print(f"Wrote {path}: before on the left, after on the right")


def _print_psnr(noisy: BgrImage, filtered: BgrImage, clean: BgrImage, controller: Controller) -> None:
    """Print the PSNR of a frame against the clean scene, before and after filtering."""
    if stops := controller.figures.stops:  # brighten both like the result, or the light would count as an error
        clean = brightened(clean, stops)
        noisy = brightened(noisy, stops)
    before = _psnr(noisy, clean)
    after = _psnr(filtered, clean)
    print(f"PSNR {before:.1f} dB before, {after:.1f} dB after {controller.settings.method}, at {Size.of(clean)}")


def _can_open_window() -> bool:
    """Return whether a window can be opened, and tell the user why if not."""
    try:
        with checking_display():
            pass
    except RtfilterError as reason:
        print(f"Running without a window: {reason}.", file=sys.stderr)
        return False
    return True


def _psnr(picture: BgrImage, clean: BgrImage) -> float:
    return float(10 * np.log10(PEAK**2 / np.mean((picture.astype(np.float64) - clean) ** 2)))
