"""Run a live pipeline, take the user's commands, and report the settings and figures.

The controller knows of no window. A client, such as the window, passes `run` a function that is called after each
frame. In it the client reads `preview`, `settings` and `figures`, and calls the commands.
"""

import sys
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from rtfilter.frames.brightening import Brighten
from rtfilter.frames.flicker import flicker_notice
from rtfilter.live.filtering import LiveFilter
from rtfilter.live.frames import Frame, LiveImage
from rtfilter.live.pipeline import Pipeline, Sink, Source
from rtfilter.live.statistics import Statistics

if TYPE_CHECKING:  # recording needs OpenCV, and the demo runs without it
    from rtfilter.live.sinks.recording import Recorder

POLL_SECONDS = 0.02  # with no frame arriving, commands and Ctrl-C are still answered before anyone notices
REPLAYED_FRAMES = 8  # lets a temporal method settle when it filters a paused picture again


class Settings(NamedTuple):
    """The filter's settings at one moment."""

    method: str  # the one that is filtering
    chosen_method: str  # differs from `method` while its kernels compile
    strength: float
    brighten: Brighten
    is_preparing: bool  # a change waits for its kernels to compile


class Figures(NamedTuple):
    """What has been measured of a run, at one moment."""

    fps: float | None  # over about the last second; None while paused, or while the source is lost
    filter_ms: float  # the median over about the last second
    sigma: float | None  # the noise in the last frame's luma, in 8-bit levels
    stops: float  # of light added to the last frame
    dropped: int


class Controller:
    """One live run, from a source through a filter to some sinks.

    `recorder` is one more sink, which `toggle_recording` starts and stops. `limit` ends the run after that many frames.
    """

    def __init__(
        self,
        source: Source,
        live_filter: LiveFilter,
        sinks: Sequence[Sink] = (),
        *,
        recorder: "Recorder | None" = None,
        limit: int | None = None,
    ) -> None:
        self.source = source
        self.paused = False
        self.frames_taken = 0
        self.last_frame: Frame | None = None
        # What a client shows: the newest frame, or the one that was paused on. It is updated only for a client.
        self.preview = Frame(source.first_image, source.first_image, time.perf_counter(), 0.0)
        self.preview_is_filtered = False
        self.preview_stops = 0.0  # of light added to it
        self._filter = live_filter
        self._recorder = recorder
        self._pipeline = Pipeline(source, live_filter, [*sinks, recorder] if recorder else sinks, limit=limit)
        self._statistics = Statistics()
        self._quit_requested = False
        self._notice = ""
        self._has_told_of_flicker = False
        self._preview_settings = self.settings
        self._recent_originals: deque[LiveImage] = deque(maxlen=REPLAYED_FRAMES)

    # Running

    def wait_for_filter(self, seconds: float, interrupted: Callable[[], bool], client: Callable[[], None]) -> None:
        """Start compiling the filter, and keep `client` responsive until that is done or `seconds` have passed.

        Call this before `run`. Frames pass unfiltered for as long as the compile goes on afterwards.
        """
        self._filter.ready.clear()
        client()  # shows the first picture now, since a compile slows all else
        self._filter.warm_up_in_background(self.source.first_image)
        deadline = time.perf_counter() + seconds
        while time.perf_counter() < deadline and not self._filter.ready.wait(POLL_SECONDS):
            if interrupted() or self._quit_requested:
                break
            client()
        self._statistics.skip_pause()

    def run(self, interrupted: Callable[[], bool], client: Callable[[], None] | None = None) -> None:
        """Run the pipeline until the source ends, `quit` is called or `interrupted()` is true.

        `client` is called on this thread after each frame, and every POLL_SECONDS while none arrives.
        """
        with self._pipeline:
            while not (self._pipeline.finished or interrupted() or self._quit_requested):
                frame = self._next_frame()
                self._tell_of_flicker()
                if client:
                    self._update_preview(frame)
                    client()
                if frame:
                    self._statistics.record(frame)  # after the client, so that the latency includes showing it
                    self.last_frame = frame
                    self.frames_taken += 1

    def _next_frame(self) -> Frame | None:
        """Return the next filtered frame, or None after a short wait."""
        # Pausing holds a file still. A live source flows on to the sinks, and only the preview stands still.
        is_held = self.paused and not self.source.is_live
        if is_held or self._pipeline.frames.exhausted:
            time.sleep(POLL_SECONDS)
            if is_held:
                self._statistics.skip_pause()
            return None
        return self._pipeline.frames.get(POLL_SECONDS)

    def _tell_of_flicker(self) -> None:
        """Tell the user once, on standard error and through `take_notice`, if the light flickers."""
        if self._filter.flicker and not self._has_told_of_flicker:
            self._has_told_of_flicker = True
            self._notice = flicker_notice(self._filter.flicker)
            print(self._notice, file=sys.stderr)

    def _update_preview(self, frame: Frame | None) -> None:
        """Make `frame` the preview; or, while paused, filter the preview again if the settings have changed."""
        settings = self.settings
        if frame and not self.paused:
            self.preview = frame
            self.preview_is_filtered = frame.filtered is not frame.original
            self.preview_stops = self._filter.stops
            self._recent_originals.append(frame.original)
            self._preview_settings = settings
        elif self.paused and settings != self._preview_settings and self._recent_originals and self.filter_is_ready:
            self.preview = replace(self.preview, filtered=self._filter.replay(self._recent_originals))
            self.preview_stops = self._filter.stops
            self._preview_settings = settings

    # Commands

    def choose_next_method(self) -> None:
        self._filter.choose_next_method()

    def set_strength(self, strength: float) -> None:
        self._filter.strength = strength

    def add_strength(self, step: float) -> None:
        """Change the strength by `step`, but not to below 0."""
        self.set_strength(max(0.0, round(self._filter.strength + step, 6)))  # 0.1 + 0.2 must read 0.3

    def set_brighten(self, brighten: Brighten) -> None:
        self._filter.set_brighten(brighten)

    def toggle_brighten(self) -> None:
        """Turn brightening off if it is on, and otherwise make it automatic."""
        self.set_brighten(0 if self._filter.brighten else "auto")

    def toggle_recording(self) -> None:
        """Start or stop recording with the next frame, if the run has a recorder."""
        if self._recorder:
            self._recorder.is_on = not self._recorder.is_on

    def toggle_pause(self) -> None:
        self.paused = not self.paused

    def quit(self) -> None:
        self._quit_requested = True

    # State

    @property
    def settings(self) -> Settings:
        """The filter's present settings."""
        return Settings(
            method=self._filter.method,
            chosen_method=self._filter.chosen_method,
            strength=self._filter.strength,
            brighten=self._filter.brighten,
            is_preparing=self._filter.is_preparing,
        )

    @property
    def figures(self) -> Figures:
        """The latest measurements of the run."""
        return Figures(
            fps=None if self.paused or self.source.is_lost else self._statistics.recent_fps,
            filter_ms=self._statistics.recent_filter_ms,
            sigma=self._filter.sigma,
            stops=self._filter.stops,
            dropped=self._pipeline.dropped,
        )

    @property
    def filter_is_ready(self) -> bool:
        """Whether the first compile is over. Until then, frames pass unfiltered."""
        return self._filter.ready.is_set()

    @property
    def is_recording(self) -> bool:
        return self._recorder is not None and self._recorder.is_on

    def take_notice(self) -> str:
        """Return the latest message for the user, once, or "" if there is none."""
        if self._recorder and self._recorder.notice:
            notice, self._recorder.notice = self._recorder.notice, ""
        else:
            notice, self._notice = self._notice, ""
        return notice

    def summary(self, destination: str) -> str:
        """Return one line with the run's frame count, rate, drops, and latency from capture to `destination`."""
        return self._statistics.summary(
            frames=self._pipeline.frames_filtered, dropped=self._pipeline.dropped, destination=destination
        )
