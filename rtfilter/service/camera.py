"""Run one camera's live pipeline on a thread of its own, for as long as anything wants its picture."""

import argparse
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from rtfilter.errors import RtfilterError
from rtfilter.live.controller import Controller
from rtfilter.live.filtering import LiveFilter
from rtfilter.live.memory import release_free_memory
from rtfilter.live.pipeline import THREAD_PREFIX, Sink, Source
from rtfilter.live.retries import retry_delays
from rtfilter.live.sources.camera import CameraSource
from rtfilter.options.live import camera_controls, denoiser_for, make_live_filter, wants_virtual_camera
from rtfilter.service.opener import Opener
from rtfilter.service.outputs import KeptOutputs
from rtfilter.service.pace import Pace
from rtfilter.service.pictures import Pictures
from rtfilter.service.settings import FILTER_KEYS, Table, in_terms_of_settings, parse_camera, shown, values_of
from rtfilter.service.standing_camera import StandingCamera
from rtfilter.service.transport_stream import STREAM_VIEWS, Chunk, TransportStream

LINGER_SECONDS = 5.0  # after the last use, so that reloading the page does not blink the camera's light
POLL_SECONDS = 0.25  # between looks at whether the virtual camera is being read
DRIVER_RETRY_SECONDS = 5.0
FILTER_WAIT_SECONDS = 1.0  # a filter that is ready within this is waited for, so that no frame goes unfiltered
COSTLY_METHODS = ("motion", "best")
# These take effect on a running pipeline. Any other key starts it afresh.
CHANGEABLE = {*FILTER_KEYS, "mirror", "exposure", "gain", "mains-frequency", "in-call"}
# Only these reopen the virtual camera, which a call program would notice.
VIRTUAL_KEYS = ("virtual-camera", "virtual-device", "size", "rotate", "fps")
# What can fail, the gravest first.
SOURCE, OUTPUTS, VIRTUAL = PARTS = "source", "outputs", "virtual-camera"


class Run(NamedTuple):
    """A pipeline that is running."""

    controller: Controller
    live_filter: LiveFilter
    pace: Pace


class Camera:
    """One camera of the service. Its methods are for the event loop, and only set what its thread then acts on."""

    def __init__(self, name: str, table: Table) -> None:
        self.name = name
        self.table = table
        self.pictures = Pictures()
        self.stream_listeners: dict[str, set[Callable[[Chunk], None]]] = {view: set() for view in STREAM_VIEWS}
        self.is_removed = False
        self.is_busy = False  # while it may have a recording to finish
        self._options = parse_camera(table)
        self._opener = Opener()
        self._recorded: set[str] = set()
        self._clients = 0
        self._wanted_until = -math.inf
        self._must_restart = False
        self._has_played_out = False  # a file has ended, so its outputs are complete
        self._wake = threading.Event()
        self._run: Run | None = None
        self._errors: dict[str, str | None] = dict.fromkeys(PARTS)
        self._virtual: StandingCamera | None = None
        self._virtual_settings: list[Any] = []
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
        if table == self.table:
            return
        earlier, self.table, self._options = values_of(self._options), table, parse_camera(table)
        if any(value != earlier[key] for key, value in values_of(self._options).items() if key not in CHANGEABLE):
            self._must_restart, self._errors[SOURCE] = True, None
        self._wake.set()

    def remove(self) -> None:
        """Have the thread finish the recordings and end."""
        self.is_removed = True
        self._wake.set()

    @property
    def state(self) -> str:
        run = self._run
        if run and not run.controller.source.is_lost:
            return "running"
        return "connecting" if run or self._is_wanted() else "idle"

    @property
    def is_down(self) -> bool:
        """Whether the camera is wanted, but it or its outputs have failed, or it is lost."""
        return bool(self._errors[OUTPUTS] or (self.state == "connecting" and (self._errors[SOURCE] or self._run)))

    def status(self) -> dict[str, Any]:
        """Return the state, the figures and the settings, as the API gives them."""
        run, virtual, state, errors = self._run, self._virtual, self.state, dict(self._errors)
        if run and run.controller.source.is_lost:
            errors[SOURCE] = f"Lost {run.controller.source.name}. Check its cable or its network; it is waited for"
        elif state != "connecting":
            errors[SOURCE] = None
        values = values_of(self._options) | {"size": self._options.size and str(self._options.size)}
        return {
            "state": state,
            "error": next(filter(None, errors.values()), None),
            "errors": errors,
            **_figures(run if state == "running" else None),
            "dropped": run.controller.figures.dropped if run else 0,
            "needs_switch": virtual is not None and virtual.readers is None,
            "settings": {key: shown(value) for key, value in self.table.items()},
            "values": {key: values[key] for key in sorted({*CHANGEABLE, "size", "virtual-camera", "no-verify-tls"})},
        }

    def _is_wanted(self) -> bool:
        options = self._options
        has_outputs = bool(options.output) and not self._has_played_out
        is_in_call = options.in_call and wants_virtual_camera(options)
        return bool(self._clients or has_outputs or is_in_call or time.monotonic() < self._wanted_until)

    # The rest runs on the camera's thread.

    def _serve(self) -> None:
        delays = retry_delays()
        while not self.is_removed:
            self._wake.clear()
            if self._must_restart:
                self._must_restart, self._has_played_out, delays = False, False, retry_delays()
                self._errors[SOURCE] = self._errors[OUTPUTS] = None
            try:
                self._tend_virtual_camera()
                if self._is_wanted():
                    self._play(self._options)
                    release_free_memory()
                    delays = retry_delays()
                else:
                    self._report(SOURCE, None)
                    self._wake.wait(POLL_SECONDS if wants_virtual_camera(self._options) else None)
            except Exception as error:  # whatever it is, the other cameras go on, and this one is tried again
                if not self._must_restart:
                    self._report(SOURCE, _described(error))
                self._wake.wait(next(delays))
        self._release_virtual_camera()

    def _report(self, part: str, error: str | None) -> None:
        """Keep a part's error, or that it has none, and print it if it is new. The outputs' thread calls this too."""
        error = error and in_terms_of_settings(error)
        earlier, self._errors[part] = self._errors[part], error
        if error and error != earlier:
            with suppress(OSError):  # a service outlives its terminal
                print(f"{self.name}: {error}", file=sys.stderr)

    def _tend_virtual_camera(self) -> None:
        """Open or close the virtual camera as the settings ask, and note whether it is being read."""
        now, options = time.monotonic(), self._options
        if (settings := [getattr(options, key.replace("-", "_")) for key in VIRTUAL_KEYS]) != self._virtual_settings:
            if self._run:  # which writes to it, and is about to start afresh
                return
            self._release_virtual_camera()
            self._virtual_settings = settings
        if not self._virtual and wants_virtual_camera(options) and now > self._virtual_tried_at + DRIVER_RETRY_SECONDS:
            self._virtual_tried_at = now
            try:
                self._virtual = StandingCamera(options)
            except RtfilterError as error:
                self._report(VIRTUAL, str(error))
        if self._virtual:
            self._report(VIRTUAL, self._virtual.error)
            if self._virtual.readers and self._virtual.readers.is_read():
                self._wanted_until = now + LINGER_SECONDS

    def _release_virtual_camera(self) -> None:
        virtual, self._virtual, self._errors[VIRTUAL], self._virtual_tried_at = self._virtual, None, None, -math.inf
        if virtual:
            virtual.release()

    def _play(self, options: argparse.Namespace) -> None:
        """Open the source and its sinks, and run them until they end, are no longer wanted, or must start afresh."""
        live_filter, virtual = make_live_filter(options), self._virtual
        has_outputs = bool(options.output) and not self._has_played_out
        if has_outputs:  # no recording should begin unfiltered
            live_filter.warm_up()
        published = None

        def must_stop() -> bool:
            self._tend_virtual_camera()
            return self.is_removed or self._must_restart or self._virtual is not virtual or not self._is_wanted()

        def after_frame() -> None:
            nonlocal options, published
            if (latest_options := self._options) is not options:
                _apply(latest_options, options, live_filter, source)
                options = latest_options
            latest = None if source.is_lost else controller.preview
            if latest is not published:
                self.pictures.publish(published := latest, live_filter.stops)
                pace.note(time.monotonic(), controller.frames_taken, controller.figures.dropped)

        try:
            with closing(self._opener.open(options)) as source:
                self.is_busy = True
                if self.is_removed or self._must_restart:  # opening may have taken long
                    return
                sinks: list[Sink] = [virtual] if virtual else []
                sinks += [TransportStream(source, *each) for each in self.stream_listeners.items()]
                if has_outputs:
                    sinks.append(KeptOutputs(options, source, partial(self._report, OUTPUTS), self._recorded))
                controller, pace = Controller(source, live_filter, sinks), Pace(None if source.is_live else source.fps)
                published = controller.preview  # which is not filtered
                self._run, self._errors[SOURCE] = Run(controller, live_filter, pace), None
                if not has_outputs:
                    controller.wait_for_filter(FILTER_WAIT_SECONDS, must_stop, after_frame)
                controller.run(must_stop, after_frame)
                self._has_played_out |= not (source.is_live or must_stop())
        finally:
            self._run, self.is_busy = None, False
            self.pictures.publish(None)


def _described(error: Exception) -> str:
    """Return an error's message if that is known to hold no password, and otherwise its kind."""
    if isinstance(error, RtfilterError):
        return str(error)
    return f"it failed with {getattr(error, 'strerror', None) or type(error).__name__}"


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


def _figures(run: Run | None) -> dict[str, Any]:
    """Return what is measured of a running camera, and its own controls."""
    if run is None:
        return dict.fromkeys(("fps", "sigma", "stops", "frame_ms", "load", "advice")) | {"controls": {}}
    source, figures = run.controller.source, run.controller.figures
    ranges = source.control_ranges() if isinstance(source, CameraSource) else {}
    return {
        "fps": figures.fps,
        "sigma": figures.sigma,
        "stops": figures.stops,
        "frame_ms": figures.filter_ms,
        "load": min(1, figures.filter_ms * (figures.fps or 0) / 1000),  # a stream's stated rate may be made up
        "advice": _advice(run),
        "controls": {name.replace("_", "-"): each._asdict() for name, each in ranges.items()},
    }


def _advice(run: Run) -> str | None:
    """Return what the user should know of a running camera, if anything."""
    controller, live_filter, pace = run
    if not controller.filter_is_ready:
        return "The picture is not filtered yet: the filter is being prepared. The first time, that can take a minute."
    if live_filter.is_preparing:
        return "The change is being prepared. The first time, that can take a minute."
    if pace.is_behind:
        is_costly = live_filter.method in COSTLY_METHODS
        remedy = "Choose the method temporal" if is_costly else "Close other programs, or choose a smaller size"
        return f"This machine is too slow for these settings, so frames are lost. {remedy}."
    return "The light flickers. Turn on Deflicker." if live_filter.flicker else None
