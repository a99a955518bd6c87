"""What the window shows, and the settings that the user can change in it."""

import math
import sys
import time
from collections import deque
from dataclasses import replace

import cv2

from rtfilter.denoiser import SUMMARIES
from rtfilter.errors import RtfilterError
from rtfilter.live.filtering import LiveFilter
from rtfilter.live.frames import BgrImage, Frame, Size, Source
from rtfilter.live.outputs.recorder import Recorder
from rtfilter.live.statistics import Statistics
from rtfilter.live.ui.keys import BINDINGS
from rtfilter.live.ui.overlay import draw_panel, draw_recording_mark, draw_split_labels
from rtfilter.live.ui.sliders import Sliders
from rtfilter.live.ui.snapshots import save_png
from rtfilter.live.ui.views import View, compose
from rtfilter.live.ui.window import DesktopWindow

NOTICE_SECONDS = 4.0  # time to read a file name
SMALLEST_CANVAS = Size(480, 340)  # the help fits; smaller pictures are magnified
REPLAYED_FRAMES = 8  # lets a temporal method settle when it filters a paused picture again


class Viewer:
    def __init__(
        self,
        source: Source,
        live_filter: LiveFilter,
        recorder: Recorder,
        view: View = View.FILTERED,
        *,
        fullscreen: bool = False,
    ) -> None:
        self.paused = False
        self.wants_to_quit = False
        self._source = source
        self._filter, self._recorder = live_filter, recorder
        self._view = view
        self._split = 0.5
        self._shows_help = False
        self._shows_figures = True
        self._notice, self._notice_ends_at = "", 0.0
        self._frame = Frame(source.first, source.first, time.perf_counter(), 0.0)
        self._has_result = False
        self._recent_originals: deque[BgrImage] = deque(maxlen=REPLAYED_FRAMES)
        self._frame_settings = self._settings()
        self._drawn: object = None
        self._canvas_size = _canvas_size(source.size)
        self._window = DesktopWindow(self._canvas_size, on_drag=self._move_split, fullscreen=fullscreen)
        self._sliders = None if fullscreen else Sliders(self._window, live_filter)

    def update(self, frame: Frame | None, statistics: Statistics, dropped: int) -> None:
        """Show `frame`, if there is a new one, and answer the keyboard and mouse."""
        is_new = self._take(frame)
        figures = self._figures(statistics, dropped)
        if self._recorder.notice:
            self._notify(self._recorder.notice)
            self._recorder.notice = ""
        state = (
            self._view,
            self._split,
            self._shows_help,
            self._status(),
            figures,
            self._recorder.is_on,
            self._settings(),
        )
        if is_new or state != self._drawn:
            self._drawn = state
            self._draw(self._frame, figures)
        if self._sliders:
            self._sliders.follow()
        if key := self._window.poll_key():
            for binding in BINDINGS:
                if key in binding.keys:
                    binding.action(self)
        if self._window.is_closed():
            self.quit()

    def close(self) -> None:
        self._window.close()

    def _take(self, frame: Frame | None) -> bool:
        """Bring the shown frame up to date, and tell whether it changed."""
        settings = self._settings()
        if frame and not self.paused:
            self._frame, self._has_result = frame, frame.filtered is not frame.original
            self._recent_originals.append(frame.original)
        elif (
            self.paused and settings != self._frame_settings and self._recent_originals and self._filter.ready.is_set()
        ):
            self._frame = replace(self._frame, filtered=self._filter.replay(self._recent_originals))
        else:
            return False
        self._frame_settings = settings
        return True

    def _draw(self, frame: Frame, figures: list[str]) -> None:
        canvas = compose(frame, self._view, self._split, self._filter.stops)
        self._canvas_size = _canvas_size(Size.of(canvas))
        if self._canvas_size != Size.of(canvas):
            canvas = cv2.resize(canvas, self._canvas_size, interpolation=cv2.INTER_NEAREST)  # keeps the noise as it is
        if self._view is View.SPLIT:
            draw_split_labels(canvas, round(self._split * self._canvas_size.width))
        if self._recorder.is_on:
            draw_recording_mark(canvas)
        if self._shows_help:
            draw_panel(canvas, [(binding.label, binding.meaning) for binding in BINDINGS], "top")
        elif figures:
            draw_panel(canvas, [[line] for line in figures], "top")
        if status := self._status():
            draw_panel(canvas, [[status]], "bottom")
        title = f"rtfilter: {self._source.name} - {self._describe_settings()}{', paused' if self.paused else ''}"
        self._window.show(canvas, title)

    def _settings(self) -> tuple[object, ...]:
        return self._filter.method, self._filter.strength, self._filter.brighten, self._filter.is_preparing

    def _describe_settings(self) -> str:
        if not self._has_result:
            return "unfiltered so far"
        brighten = self._filter.brighten
        lift = f", brighten {brighten if brighten == 'auto' else format(brighten, 'g')}" if brighten else ""
        return f"{self._view.value}, {self._filter.method}, strength {self._filter.strength:g}{lift}"

    def _figures(self, statistics: Statistics, dropped: int) -> list[str]:
        if not self._shows_figures:
            return []
        rate = "-" if self.paused or self._source.is_lost else f"{statistics.recent_fps:.1f}"
        sigma = "-" if self._filter.sigma is None else f"{self._filter.sigma:.1f}"
        return [
            f"{self._describe_settings()}   (H for help)",
            f"{rate} fps   filter {statistics.recent_filter_ms:.1f} ms   sigma {sigma}   dropped {dropped}",
        ]

    def _status(self) -> str:
        if time.perf_counter() < self._notice_ends_at:
            return self._notice
        if self._source.is_lost:
            return "Source lost; reconnecting..."
        if not self._filter.ready.is_set():
            return "Unfiltered: compiling the filter for this machine..."
        if self._filter.is_preparing:
            return f"Preparing {self._filter.chosen_method}..."
        return "Paused" if self.paused else ""

    def set_view(self, view: View) -> None:
        self._view = view

    def _move_split(self, column: int) -> None:
        if self._view is View.SPLIT:
            self._split = min(max(column / self._canvas_size.width, 0.0), 1.0)

    def choose_next_method(self) -> None:
        self._filter.choose_next_method()
        self._notify(f"{self._filter.chosen_method}: {SUMMARIES[self._filter.chosen_method]}")

    def toggle_brighten(self) -> None:
        self._filter.set_brighten(0 if self._filter.brighten else "auto")

    def toggle_recording(self) -> None:
        self._recorder.is_on = not self._recorder.is_on

    def add_strength(self, step: float) -> None:
        self._filter.strength = max(0.0, round(self._filter.strength + step, 6))  # 0.1 + 0.2 must read 0.3

    def toggle_pause(self) -> None:
        self.paused = not self.paused

    def toggle_figures(self) -> None:
        self._shows_figures = not self._shows_figures

    def toggle_help(self) -> None:
        self._shows_help = not self._shows_help

    def quit(self) -> None:
        self.wants_to_quit = True

    def save_snapshot(self) -> None:
        picture = compose(self._frame, self._view, self._split, self._filter.stops)
        try:
            self._notify(f"Saved {save_png(picture, time.strftime('rtfilter-%Y%m%d-%H%M%S'))}")
        except RtfilterError as error:  # no reason to end a call or a recording
            self._notify(f"No snapshot: {error}")
        print(self._notice, file=sys.stderr)

    def _notify(self, notice: str) -> None:
        self._notice, self._notice_ends_at = notice, time.perf_counter() + NOTICE_SECONDS


def _canvas_size(size: Size) -> Size:
    zoom = math.ceil(max(SMALLEST_CANVAS.width / size.width, SMALLEST_CANVAS.height / size.height))
    return Size(size.width * zoom, size.height * zoom)
