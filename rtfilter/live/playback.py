"""The main thread's loop: take frames from a pipeline, show them and keep the score."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from rtfilter.live.filtering import LiveFilter
from rtfilter.live.frames import Frame
from rtfilter.live.pipeline import Pipeline
from rtfilter.live.statistics import Statistics

if TYPE_CHECKING:  # a run with no window may have no OpenCV
    from rtfilter.live.ui.viewer import Viewer

POLL_SECONDS = 0.02  # with no frame arriving, keys and Ctrl-C are still answered before anyone notices


class Playback:
    def __init__(self, pipeline: Pipeline, viewer: "Viewer | None") -> None:
        self.last_frame: Frame | None = None
        self.frames_taken = 0
        self._pipeline = pipeline
        self._viewer = viewer
        self._statistics = Statistics()

    def run(self, interrupted: Callable[[], bool]) -> None:
        """Return when the source ends, the user quits or `interrupted()` is true."""
        pipeline, viewer = self._pipeline, self._viewer
        with pipeline:
            while not (pipeline.finished or interrupted() or (viewer and viewer.wants_to_quit)):
                frame = self._next_frame()
                if viewer:
                    viewer.update(frame, self._statistics, pipeline.dropped)
                if frame:
                    self._statistics.record(frame)
                    self.last_frame = frame
                    self.frames_taken += 1

    def wait_for_filter(self, live_filter: LiveFilter, seconds: float, interrupted: Callable[[], bool]) -> None:
        """Before `run`: show the source's first picture, and start compiling."""
        assert self._viewer
        live_filter.ready.clear()
        self._viewer.update(None, self._statistics, 0)  # first, since a compile slows all else
        live_filter.warm_up_meanwhile()
        deadline = time.perf_counter() + seconds
        while time.perf_counter() < deadline and not live_filter.ready.wait(POLL_SECONDS):
            if interrupted() or self._viewer.wants_to_quit:
                break
            self._viewer.update(None, self._statistics, 0)
        self._statistics.skip_pause()

    def summary(self) -> str:
        destination = "display" if self._viewer else "output"
        return self._statistics.summary(
            frames=self._pipeline.filtered, dropped=self._pipeline.dropped, destination=destination
        )

    def _next_frame(self) -> Frame | None:
        # Pausing holds a file still. A live source flows on to the outputs, and only the window stands still.
        is_held = self._viewer is not None and self._viewer.paused and not self._pipeline.source.is_live
        if is_held or self._pipeline.frames.exhausted:
            time.sleep(POLL_SECONDS)
            if is_held:
                self._statistics.skip_pause()
            return None
        return self._pipeline.frames.get(POLL_SECONDS)
