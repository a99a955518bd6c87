"""Denoise a synthetic noisy scene; needs no camera, file or network."""

import argparse
import math
import sys
from contextlib import ExitStack, closing

import numpy as np

from rtfilter.cli.compiling import announce_compiling
from rtfilter.cli.live import make_live_filter, print_settings
from rtfilter.cli.options import add_filter_options, positive_integer
from rtfilter.errors import RtfilterError
from rtfilter.frames.brightening import brightened
from rtfilter.live.frames import BgrImage
from rtfilter.live.pipeline import Pipeline
from rtfilter.live.playback import Playback
from rtfilter.live.sources.demo import DemoSource
from rtfilter.live.stopping import stopping_at_once, stopping_in_order
from rtfilter.live.ui.display_check import checking_display
from rtfilter.live.ui.snapshots import save_png

FRAMES_WITHOUT_WINDOW = 60  # temporal methods have settled, and the wait is short
PEAK = 255


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "In the window, press H for the keys."
    frames_help = f"stop after N frames (default: when you quit, or {FRAMES_WITHOUT_WINDOW} with no window)"
    parser.add_argument("--frames", type=positive_integer, metavar="N", help=frames_help)
    parser.add_argument("--no-window", action="store_true", help="write a before/after PNG, as with no display")
    parser.add_argument("--dark", action="store_true", help="a dark scene, brightened unless --brighten 0 is given")
    add_filter_options(parser)
    parser.set_defaults(brighten=None)


def run(arguments: argparse.Namespace) -> None:
    with ExitStack() as opened:
        with stopping_at_once():
            if arguments.brighten is None:
                arguments.brighten = "auto" if arguments.dark else 0
            live_filter = make_live_filter(arguments)
            opened.enter_context(announce_compiling())
            has_window = not arguments.no_window and _can_open_window()
            source, viewer, outputs = DemoSource(paced=has_window, dark=arguments.dark), None, []
            if has_window:
                from rtfilter.live.outputs.recorder import Recorder
                from rtfilter.live.ui.viewer import Viewer
                from rtfilter.live.ui.views import View

                outputs.append(Recorder(source, None))
                viewer = opened.enter_context(closing(Viewer(source, live_filter, outputs[0], View.SPLIT)))
            else:
                live_filter.warm_up()

        limit = arguments.frames or (None if has_window else FRAMES_WITHOUT_WINDOW)
        playback = Playback(Pipeline(source, live_filter, outputs, limit=limit), viewer)
        with stopping_in_order() as interrupted:
            if viewer:
                playback.wait_for_filter(live_filter, math.inf, interrupted)
            playback.run(interrupted)
            print(playback.summary())
            if viewer:
                print_settings(arguments, live_filter)
            if frame := playback.last_frame:
                clean, noisy = source.clean(playback.frames_taken - 1), frame.original
                if live_filter.stops:  # as bright as the result, or the light would count as an error
                    clean, noisy = brightened(clean, live_filter.stops), brightened(noisy, live_filter.stops)
                before, after = _psnr(noisy, clean), _psnr(frame.filtered, clean)
                print(f"PSNR {before:.1f} dB before, {after:.1f} dB after {live_filter.method}, at {source.size}")
                if not has_window:
                    path = save_png(np.hstack([frame.original, frame.filtered]), "rtfilter-demo")
                    print(f"Wrote {path}: before on the left, after on the right")


def _can_open_window() -> bool:
    try:
        with checking_display():
            pass
    except RtfilterError as reason:
        print(f"Running without a window: {reason}.", file=sys.stderr)
        return False
    return True


def _psnr(picture: BgrImage, clean: BgrImage) -> float:
    return float(10 * np.log10(PEAK**2 / np.mean((picture.astype(np.float64) - clean) ** 2)))
