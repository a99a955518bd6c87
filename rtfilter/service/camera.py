"""Run one camera's live pipeline on a thread of its own, for as long as anything wants its picture."""

import argparse
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from rtfilter.errors import RtfilterError
from rtfilter.live.controller import Controller
from rtfilter.live.filtering import LiveFilter
from rtfilter.live.geometry import Transform
from rtfilter.live.pipeline import THREAD_PREFIX, Sink, Source
from rtfilter.live.retries import retry_delays
from rtfilter.live.sinks.destinations import Destination, Kind, parse_destination
from rtfilter.live.sinks.outputs import open_outputs
from rtfilter.live.sinks.snapshots import unused_name
from rtfilter.live.sources import open_source
from rtfilter.live.sources.address import parse_address
from rtfilter.live.sources.camera import CameraSource
from rtfilter.live.sources.demo import DemoSource
from rtfilter.options.live import camera_controls, denoiser_for, make_live_filter, output_settings, wants_virtual_camera
from rtfilter.service.pictures import Pictures
from rtfilter.service.settings import DEMO, FILTER_KEYS, Table, parse_camera, shown
from rtfilter.service.standing_camera import StandingCamera
from rtfilter.service.transport_stream import Chunk, TransportStream

LINGER_SECONDS = 5.0  # after the last use, so that reloading the page does not blink the camera's light
POLL_SECONDS = 0.25  # between looks at whether an idle camera is wanted
DRIVER_RETRY_SECONDS = 5.0
FULL_LOAD = 0.95  # of the time between frames, spent in the filter
# These take effect on a running pipeline. Any other key starts it afresh.
CHANGEABLE = {*FILTER_KEYS, "mirror", "exposure", "gain", "mains-frequency", "in-call"}


class Camera:
    """One camera of the service. Its methods are for the event loop, and only set what its thread then acts on."""

    def __init__(self, name: str, table: Table) -> None:
        self.name = name
        self.table = table
        self.pictures = Pictures()
        self.stream_listeners: set[Callable[[Chunk], None]] = set()
        self.is_removed = False
        self._options = parse_camera(table)
        self._clients = 0
        self._wanted_until = -math.inf
        self._must_restart = False
        self._has_played_out = False  # a file has ended, so its outputs are complete
        self._wake = threading.Event()
        self._running: tuple[Controller, LiveFilter] | None = None
        self._error: str | None = None
        self._virtual: StandingCamera | None = None
        self._virtual_error: str | None = None
        self._virtual_tried_at = -math.inf
        self.thread = threading.Thread(target=self._serve, name=THREAD_PREFIX + "camera", daemon=True)
        self.thread.start()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Keep the camera open inside the block, and for a little while after it."""
        self._clients += 1
        if self._clients == 1 and time.monotonic() > self._wanted_until:
            self._wake.set()
        try:
            yield
        finally:
            self._wanted_until = time.monotonic() + LINGER_SECONDS
            self._clients -= 1

    def update(self, table: Table) -> None:
        """Take other settings, which have been checked."""
        changed = {key for key in {*table, *self.table} if table.get(key) != self.table.get(key)}
        self.table, self._options = table, parse_camera(table)
        if changed - CHANGEABLE:
            self._must_restart, self._has_played_out, self._error = True, False, None
        if changed:
            self._wake.set()

    def remove(self) -> None:
        """Have the thread finish the recordings and end."""
        self.is_removed = True
        self._wake.set()

    @property
    def state(self) -> str:
        running = self._running
        if running and not running[0].source.is_lost:
            return "running"
        return "connecting" if running or self._is_wanted() else "idle"

    @property
    def is_busy(self) -> bool:
        """Whether its pipeline runs, or is still finishing its recordings."""
        return self._running is not None

    @property
    def is_down(self) -> bool:
        """Whether the camera is wanted, but has failed or is lost."""
        return self.state == "connecting" and bool(self._error or self._running)

    def status(self) -> dict[str, Any]:
        """Return the state, the figures and the settings, as the API gives them."""
        running, state = self._running, self.state
        status: dict[str, Any] = {"state": state, "fps": None, "dropped": 0, "sigma": None, "frame_ms": None}
        status |= {
            "error": self._error if state == "connecting" else None,
            "load": None,
            "advice": None,
            "controls": {},
        }
        if running:
            source, figures = running[0].source, running[0].figures
            load = figures.filter_ms * source.fps / 1000
            status |= {"fps": figures.fps, "dropped": figures.dropped, "sigma": figures.sigma, "load": load}
            status |= {"frame_ms": figures.filter_ms, "advice": _advice(*running, load)}
            if source.is_lost:
                status["error"] = f"Lost {source.name}. Check its cable or its network; it is waited for."
            if isinstance(source, CameraSource):
                ranges = source.control_ranges().items()
                status["controls"] = {name.replace("_", "-"): each._asdict() for name, each in ranges}
        virtual = self._virtual
        return status | {
            "error": status["error"] or self._virtual_error,
            "needs_switch": virtual is not None and virtual.readers is None,
            "settings": {key: shown(value) for key, value in self.table.items()},
        }

    def _is_wanted(self) -> bool:
        options = self._options
        has_outputs = bool(options.output) and not self._has_played_out
        return bool(self._clients or has_outputs or options.in_call or time.monotonic() < self._wanted_until)

    # The rest runs on the camera's thread.

    def _serve(self) -> None:
        delays = retry_delays()
        while not self.is_removed:
            self._wake.clear()
            if self._must_restart:
                self._must_restart, delays = False, retry_delays()
                self._release_virtual_camera()
            try:
                self._tend_virtual_camera()
                if self._is_wanted():
                    self._play(self._options)
                    delays = retry_delays()
                else:
                    self._error = None
                    self._wake.wait(POLL_SECONDS if wants_virtual_camera(self._options) else None)
            except Exception as error:  # whatever it is, the other cameras go on, and this one is tried again
                self._report(
                    str(error) if isinstance(error, RtfilterError) else f"it failed with {type(error).__name__}"
                )
                self._wake.wait(next(delays))
        self._release_virtual_camera()

    def _report(self, error: str) -> None:
        if error != self._error:
            print(f"{self.name}: {error}", file=sys.stderr)
        self._error = error

    def _tend_virtual_camera(self) -> None:
        """Open the virtual camera if it is asked for and is not open, and note whether it is being read."""
        now = time.monotonic()
        if (
            not self._virtual
            and wants_virtual_camera(self._options)
            and now > self._virtual_tried_at + DRIVER_RETRY_SECONDS
        ):
            self._virtual_tried_at = now
            try:
                self._virtual, self._virtual_error = StandingCamera(self._options), None
            except RtfilterError as error:
                self._virtual_error = str(error)
        if self._virtual and self._virtual.readers and self._virtual.readers.is_read():
            self._wanted_until = now + LINGER_SECONDS

    def _release_virtual_camera(self) -> None:
        virtual, self._virtual, self._virtual_error, self._virtual_tried_at = self._virtual, None, None, -math.inf
        if virtual:
            virtual.release()

    def _play(self, options: argparse.Namespace) -> None:
        """Open the source and its sinks, and run them until they end, are no longer wanted, or must start afresh."""
        live_filter, virtual = make_live_filter(options), self._virtual
        if options.output:  # no recording should begin unfiltered
            live_filter.warm_up()
        with closing(_open(options)) as source:
            sinks: list[Sink] = [TransportStream(source, self.stream_listeners), *filter(None, [virtual])]
            sinks += open_outputs(_destinations(options), source, output_settings(options))
            controller = Controller(source, live_filter, sinks)
            published = None

            def must_stop() -> bool:
                self._tend_virtual_camera()
                return self.is_removed or self._must_restart or self._virtual is not virtual or not self._is_wanted()

            def after_frame() -> None:
                nonlocal options, published
                if self._options is not options:
                    _apply(self._options, options, live_filter, source)
                    options = self._options
                latest = None if source.is_lost else controller.preview
                if latest is not published:
                    self.pictures.publish(published := latest, live_filter.stops)

            try:
                self._running, self._error = (controller, live_filter), None
                if not options.output:
                    published = controller.preview  # which is not filtered, and is shown only if a compile takes long
                    controller.wait_for_filter(1.0, must_stop, after_frame)
                controller.run(must_stop, after_frame)
                self._has_played_out = not (source.is_live or must_stop())
            finally:
                self._running = None
                self.pictures.publish(None)


def _open(options: argparse.Namespace) -> Source:
    if options.source == DEMO:
        demo = DemoSource(paced=True, dark=True)
        demo.set_mirror(options.mirror)
        return demo
    transform = Transform(options.size, options.rotate, options.mirror)
    reading = {"fps": options.fps, "paced": True, "sound": not options.no_audio, "controls": camera_controls(options)}
    return open_source(parse_address(options.source), transform, **reading)


def _destinations(options: argparse.Namespace) -> list[Destination]:
    """Return the outputs. A recording whose name is taken, as by the last run's, gets a number."""
    destinations = [parse_destination(text) for text in options.output]
    for index, each in enumerate(destinations):
        path = Path(each.name)
        if each.kind is Kind.FILE and not (options.segment or options.overwrite):
            destinations[index] = parse_destination(str(unused_name(str(path.with_suffix("")), path.suffix)))
        elif each.kind is Kind.PLAYLIST:
            path.unlink(missing_ok=True)  # it lists the last run's segments, and players know it by this name
    return destinations


def _apply(options: argparse.Namespace, earlier: argparse.Namespace, live_filter: LiveFilter, source: Source) -> None:
    """Bring a running pipeline to the CHANGEABLE ones of these options."""
    live_filter.strength = options.strength
    if options.brighten != earlier.brighten:
        live_filter.set_brighten(options.brighten)
    names = (key.replace("-", "_") for key in FILTER_KEYS if key not in ("strength", "brighten"))
    if any(getattr(options, name) != getattr(earlier, name) for name in names):
        live_filter.rebuild(options.method, partial(denoiser_for, options))
    source.set_mirror(options.mirror)
    if isinstance(source, CameraSource):
        source.set_controls(camera_controls(options))


def _advice(controller: Controller, live_filter: LiveFilter, load: float) -> str | None:
    """Return what the user should know of a running camera, if anything."""
    if not controller.filter_is_ready:
        return "The picture is not filtered yet: the filter is being compiled for this machine, which happens once."
    if live_filter.is_preparing:
        return f"Preparing {live_filter.chosen_method}..."
    if load > FULL_LOAD:
        quicker = "Ask for a smaller size or rate" if live_filter.method == "temporal" else "Choose the method temporal"
        return f"This machine is too slow for these settings, so frames are lost. {quicker}."
    return "The light flickers. Turn on Deflicker." if live_filter.flicker else None
