"""Denoise a synthetic noisy scene; needs no camera, file or network."""

import argparse
import sys
from contextlib import ExitStack, closing

import numpy as np

from rtfilter.cli.compiling import announce_compiling
from rtfilter.cli.live import make_live_filter
from rtfilter.cli.options import add_filter_options, positive_integer
from rtfilter.errors import RtfilterError
from rtfilter.live.filtering import LiveFilter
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
    add_filter_options(parser)


def run(arguments: argparse.Namespace) -> None:
    with ExitStack() as opened:
        with stopping_at_once():
            live_filter = make_live_filter(arguments)
            with announce_compiling():
                has_window = not arguments.no_window and _warm_up_for_window(live_filter)
                if not has_window:
                    live_filter.warm_up()
            source = DemoSource(paced=has_window)
            viewer = None
            if has_window:
                from rtfilter.live.ui.viewer import Viewer
                from rtfilter.live.ui.views import View

                viewer = opened.enter_context(closing(Viewer(source, live_filter, View.SPLIT)))

        limit = arguments.frames or (None if has_window else FRAMES_WITHOUT_WINDOW)
        playback = Playback(Pipeline(source, live_filter, limit=limit), viewer)
        with stopping_in_order() as interrupted:
            playback.run(interrupted)
            print(playback.summary())
            if frame := playback.last_frame:
                clean = source.clean(playback.frames_taken - 1)
                before, after = _psnr(frame.original, clean), _psnr(frame.filtered, clean)
                print(f"PSNR {before:.1f} dB before, {after:.1f} dB after {live_filter.method}, at {source.size}")
                if not has_window:
                    path = save_png(np.hstack([frame.original, frame.filtered]), "rtfilter-demo")
                    print(f"Wrote {path}: before on the left, after on the right")


def _warm_up_for_window(live_filter: LiveFilter) -> bool:
    """Tell whether a window can be opened, compiling meanwhile."""
    try:
        with checking_display():
            live_filter.warm_up()
    except RtfilterError as reason:
        print(f"Running without a window: {reason}.", file=sys.stderr)
        return False
    return True


def _psnr(picture: BgrImage, clean: BgrImage) -> float:
    return float(10 * np.log10(PEAK**2 / np.mean((picture.astype(np.float64) - clean) ** 2)))
