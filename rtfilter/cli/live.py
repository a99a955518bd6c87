"""Denoise a camera, stream or video file and show it live."""

import argparse
import logging
import math
import shlex
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from threading import Event
from typing import TYPE_CHECKING

from rtfilter.cli.compiling import announce_compiling
from rtfilter.errors import RtfilterError
from rtfilter.live.config import SETTINGS, CameraConfig, Controls, OutputConfig, SourceConfig, field_of
from rtfilter.live.destinations import Kind
from rtfilter.live.memory import keep_free_memory
from rtfilter.live.stopping import graceful_shutdown
from rtfilter.live.window import start_window
from rtfilter.options import add_flags, taken_from
from rtfilter.options.common import add_filter_options
from rtfilter.options.values import positive_integer

if TYPE_CHECKING:
    from rtfilter.live.frames import Frame
    from rtfilter.live.processes import Child
    from rtfilter.live.sources import Source

POLL_SECONDS = 0.02  # with no frame arriving, keys and Ctrl-C are still answered before anyone notices

log = logging.getLogger("rtfilter.live")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `rtfilter live` to its parser."""
    parser.epilog = "In the window, press H for the keys."
    add = parser.add_argument
    source_help = "a camera's index or part of its name (default: the first), a device, a URL, a file, or - for a pipe"
    add("source", nargs="?", metavar="SOURCE", help=source_help)
    add("--frames", type=positive_integer, metavar="N", help="stop after N frames")
    add("--no-window", action="store_true", help="show nothing; a file then runs at full speed")
    add("--wait", action="store_true", help="if the source is not there at the start, wait for it")
    add("--fullscreen", action="store_true", help="fill the screen")
    add_flags(add, SourceConfig)
    add_flags(add, Controls)
    add_flags(parser.add_argument_group("outputs").add_argument, OutputConfig)
    add_filter_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Check the flags, and play the source until its end or a signal."""
    from rtfilter.live.outputs.fanout import check_outputs
    from rtfilter.live.sources.named import NamedSource

    config = taken_from(arguments, CameraConfig)
    config.check()
    check_outputs(config)
    try:
        window = None if arguments.no_window else start_window()
    except RtfilterError as error:
        raise RtfilterError(f"{error}. Pass --no-window, with --output FILE to keep the result") from error
    is_sent = config.has_virtual_camera or any(each.kind is Kind.NETWORK for each in config.destinations())
    play(config, partial(NamedSource, log=log, paced=bool(window) or is_sent), window, arguments)


def play(
    config: CameraConfig,
    make_source: Callable[[CameraConfig], "Source"],
    window: "Child | None",
    arguments: argparse.Namespace,
    view: str = "FILTERED",
    at_end: Callable[["Frame", CameraConfig], None] = lambda *_: None,
) -> None:
    """Run a camera until it stops, in the window if there is one, and print a summary. `at_end` gets its last frame."""
    from rtfilter.live.commands import Stop
    from rtfilter.live.runner import Role, Runner
    from rtfilter.live.statistics import Summary

    keep_free_memory()
    newest, arrived, summary, viewer = list["Frame"](), Event(), Summary(), None

    def on_frame(frame: "Frame | None") -> None:
        if frame:
            newest[:] = [frame]
            arrived.set() if window else summary.record(frame)

    role = Role(is_shown=bool(window), waits=getattr(arguments, "wait", False), limit=arguments.frames or math.inf)
    runner = Runner(config, make_source, role, on_frame, log)
    with announce_compiling(), graceful_shutdown() as interrupted, ExitStack() as opened:
        if window:
            from rtfilter.live.window.drawing import View
            from rtfilter.live.window.viewer import Viewer

            opened.enter_context(closing(window))
            viewer = Viewer(window, config, runner.send, View[view], fullscreen=getattr(arguments, "fullscreen", False))
        opened.callback((thread := runner.start()).join)
        opened.callback(runner.send, Stop())
        while thread.is_alive() and not interrupted():
            if not viewer:
                thread.join(POLL_SECONDS)
                continue
            frame = newest[0] if arrived.wait(POLL_SECONDS) else None
            arrived.clear()
            viewer.update(frame, runner.status)
            if viewer.is_paused or not runner.status.filter:
                summary.skip_pause()
            elif frame:
                summary.record(frame)
        opened.close()
        status = runner.status
        if newest:
            print(summary.line(status.figures, "display" if window else "output"))
            if viewer:
                log.info("To start with these settings: %s", _flags(viewer.config, arguments))
            at_end(newest[0], viewer.config if viewer else config)
        if error := status.error or status.output_failure:
            raise error


def _flags(config: CameraConfig, arguments: argparse.Namespace) -> str:
    """Return the flags that would start another run with the same picture."""
    flags = f"--method {config.method} --strength {config.strength:g}"
    if brighten := config.brighten:
        flags += f" --brighten {brighten if brighten == 'auto' else format(brighten, 'g')}"
    for name in ("rotate", "size", "fps", "sigma", "chroma-strength", "grain", "sharpen", "dark"):
        value = config.value_of(name)
        flags += f" --{name} {shlex.quote(str(value))}" if value != SETTINGS[name].default else ""
    switches = ("white-balance", "destripe", "deflicker", "mirror", "fullscreen")
    return flags + "".join(f" --{name}" for name in switches if getattr(arguments, field_of(name), 0))
