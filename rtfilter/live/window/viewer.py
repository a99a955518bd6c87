"""Show a runner's frames and figures in a window, and turn the user's input into commands."""

import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cv2

from rtfilter.denoiser import METHODS, SUMMARIES
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.frames.flicker import flicker_notice
from rtfilter.frames.yuv import Size
from rtfilter.live import clock
from rtfilter.live.commands import Attach, Command, Configure, Pause, State, Status, Stop
from rtfilter.live.config import CameraConfig
from rtfilter.live.destinations import Destination, Kind, parse_destination
from rtfilter.live.filtering import applied
from rtfilter.live.frames import Frame
from rtfilter.live.processes import Child
from rtfilter.live.snapshots import save_png, timestamped_stem
from rtfilter.live.window.controls import BINDINGS, SLIDERS
from rtfilter.live.window.drawing import View, compose, draw_panel, draw_recording_mark, draw_split_labels
from rtfilter.options.common import make_denoiser

NOTICE_SECONDS = 4.0  # time to read a file name
SMALLEST_CANVAS = Size(480, 340)  # the help fits; smaller pictures are magnified
REPLAYED_FRAMES = 8  # lets a temporal method settle when it filters a paused picture again

log = logging.getLogger(__name__)


class Viewer:
    """The window of a live run. It holds what concerns the display, and the settings that the user has chosen."""

    def __init__(
        self, window: Child, config: CameraConfig, send: Callable[[Command], None], view: View, *, fullscreen: bool
    ) -> None:
        self.config = self._first_config = config
        self.is_paused = False
        self._window, self._send, self._view, self._fullscreen = window, send, view, fullscreen
        self._split = 0.5  # the share of the width that shows the original
        self._shows_help, self._shows_figures = False, True
        self._notice, self._notice_ends_at = "", 0.0
        self._status = Status()
        self._recent = deque[Frame](maxlen=REPLAYED_FRAMES)  # the last is shown
        self._drawn: tuple[object, ...] = (None,)
        self._canvas_size: Size | None = None
        self._positions: dict[str, int] = {}  # of the sliders
        # The key stops a lone file too.
        outputs = config.destinations()
        is_lone_file = [each.kind for each in outputs] == [Kind.FILE] and not config.segment
        self._recording: Destination | None = outputs[0] if is_lone_file else None

    def update(self, frame: Frame | None, status: Status) -> None:
        """Take the newest frame if there is one, redraw the window if anything has changed, and answer the user."""
        earlier, self._status = self._status, status
        if frame and not self.is_paused:
            self._recent.append(frame)
        elif self.is_paused and status.filter and status.filter != earlier.filter:
            denoiser = make_denoiser(status.filter)
            self._recent.extend([applied(denoiser, each) for each in self._recent][-1:])
        if status.flicker and not earlier.flicker:
            self._notify(flicker_notice(status.flicker))
        for destination, _, error in status.outputs:
            if error and destination == self._recording and destination.is_extra:  # no reason to end a call
                self.toggle_recording()
                self._notify(f"No recording: {error}", aloud=True)
        if self._recent:
            is_open, drawing = self._canvas_size, self._drawing_calls()
            opening = [] if is_open else [("open", self._canvas_size, self._fullscreen)]
            self._window.send([*opening, *self._slider_calls(), *drawing, ("poll",)])
            for event in next(self._window.messages, [("close",)]):
                self._answer(*event)

    def _answer(self, kind: str, *details: Any) -> None:
        if kind == "close":
            self.quit()
        elif kind == "drag" and self._view is View.SPLIT and self._canvas_size:
            self._split = min(max(details[0] / self._canvas_size.width, 0.0), 1.0)
        elif kind == "slide" and details[1] != self._positions[details[0]]:  # OpenCV reports our own moves too
            setting, scale, _ = SLIDERS[details[0]]
            self._positions[details[0]] = details[1]
            self._change(**{setting: details[1] / scale})
        elif kind == "key":
            for binding in (each for each in BINDINGS if details[0] in each.keys):
                binding.action(self)

    # Actions

    def quit(self) -> None:
        self._send(Stop())

    def set_view(self, view: View) -> None:
        self._view = view

    def toggle_figures(self) -> None:
        self._shows_figures = not self._shows_figures

    def toggle_help(self) -> None:
        self._shows_help = not self._shows_help

    def toggle_pause(self) -> None:
        self.is_paused = not self.is_paused
        self._send(Pause(self.is_paused))

    def add_strength(self, step: float) -> None:
        self._change(strength=max(0.0, round(self.config.strength + step, 6)))  # 0.1 + 0.2 must read 0.3

    def toggle_brighten(self) -> None:
        self._change(brighten=0 if self.config.brighten else "auto")

    def choose_next_method(self) -> None:
        """Switch to the next method, without the window and the model if it refuses those, and describe it."""
        method, first = METHODS[(METHODS.index(self.config.method) + 1) % len(METHODS)], self._first_config
        changes: dict[str, Any] = {"method": method, "window": first.window, "model": first.model, "sigma": first.sigma}
        try:
            make_denoiser(replace(first, **changes))
        except UsageError:
            changes |= {
                "window": None,
                "model": None,
                "sigma": first.sigma if first.model in (None, "additive") else None,
            }
        self._change(**changes)
        self._notify(f"{method}: {SUMMARIES[method]}")

    def toggle_recording(self) -> None:
        recording, self._recording = self._recording, None
        if recording is None:
            self._recording = parse_destination(f"{timestamped_stem()}.mp4")._replace(is_extra=True)
            self._send(Attach(self._recording, True))
            self._notify(f"Recording to {self._recording.name}", aloud=True)
        elif recording.is_extra:
            self._send(Attach(recording, False))
        else:
            self._change(output=())

    def save_snapshot(self) -> None:
        """Save the present view as a PNG file, at full size and without text."""
        try:
            path = save_png(compose(self._recent[-1], self._view, self._split), timestamped_stem())
            self._notify(f"Saved {path}", aloud=True)
        except RtfilterError as error:  # no reason to end a call or a recording
            self._notify(f"No snapshot: {error}", aloud=True)

    def _change(self, **settings: Any) -> None:
        self.config = replace(self.config, **settings)
        self._send(Configure(self.config))

    def _notify(self, notice: str, *, aloud: bool = False) -> None:
        """Show `notice` in the status line for a few seconds."""
        self._notice, self._notice_ends_at = notice, clock.now() + NOTICE_SECONDS
        if aloud:
            log.info(notice)

    # Drawing

    def _drawing_calls(self) -> list[tuple[Any, ...]]:
        """Return the calls that show the present view with its text and marks, or none if nothing has changed."""
        frame, figures, status = self._recent[-1], self._figure_lines(), self._status_line()
        title = f"rtfilter: {self._status.source_name} - {self._describe_settings()}{', paused' * self.is_paused}"
        state = frame, self._view, self._split, self._shows_help, status, figures, self._recording, title
        if frame is self._drawn[0] and state[1:] == self._drawn[1:]:
            return []
        canvas, own = compose(frame, self._view, self._split), frame.original.size
        zoom = math.ceil(max(SMALLEST_CANVAS.width / own.width, SMALLEST_CANVAS.height / own.height))
        self._drawn, self._canvas_size = state, Size(own.width * zoom, own.height * zoom)
        if zoom > 1:
            canvas = cv2.resize(canvas, self._canvas_size, interpolation=cv2.INTER_NEAREST)  # keeps the noise as it is
        if self._view is View.SPLIT:
            draw_split_labels(canvas, round(self._split * self._canvas_size.width))
        if self._recording:
            draw_recording_mark(canvas)
        if self._shows_help:
            draw_panel(canvas, [(binding.label, binding.meaning) for binding in BINDINGS], "top")
        elif figures:
            draw_panel(canvas, [[line] for line in figures], "top")
        if status:
            draw_panel(canvas, [[status]], "bottom")
        return [("show", canvas, title)]

    def _slider_calls(self) -> list[tuple[Any, ...]]:
        """Return the calls that make the sliders, or move them to what the keys or automatic brightening have set."""
        calls: list[tuple[Any, ...]] = []
        for label, (setting, scale, most) in () if self._fullscreen else SLIDERS.items():
            value = getattr(self.config, setting)
            position = round(min(self._recent[-1].stops if value == "auto" else value, most) * scale)
            if label not in self._positions:
                calls.append(("add_slider", label, position, most * scale))
            elif position != self._positions[label]:
                calls.append(("move_slider", label, position))
            self._positions[label] = position
        return calls

    def _describe_settings(self) -> str:
        """Return the view and the filter's settings in a few words."""
        if not (self._recent[-1].filtered and (used := self._status.filter)):
            return "unfiltered so far"
        running = self._status.figures.method or used.method
        method = used.method if running == used.method else f"{running} for {used.method}"
        words = f"{self._view.value}, {method}, strength {used.strength:g}"
        if brighten := used.brighten:
            words += f", brighten {brighten if brighten == 'auto' else format(brighten, 'g')}"
        return words

    def _figure_lines(self) -> list[str]:
        """Return the lines for the top of the window, or none if the figures are hidden."""
        figures = self._status.figures
        values = None if self.is_paused else figures.fps, figures.filter_ms, figures.sigma
        rate, milliseconds, sigma = ("-" if each is None else f"{each:.1f}" for each in values)
        measured = f"{rate} fps   filter {milliseconds} ms   sigma {sigma}   dropped {figures.dropped}"
        return [f"{self._describe_settings()}   (H for help)", measured] * self._shows_figures

    def _status_line(self) -> str:
        """Return the most pressing message for the bottom of the window, or "" if there is none."""
        if clock.now() < self._notice_ends_at:
            return self._notice
        if self._status.state is State.CONNECTING:
            return "Source lost; reconnecting..."
        if not self._status.filter:
            return "Unfiltered: compiling the filter for this machine..."
        if self._status.is_preparing:
            return f"Preparing {self.config.method}..."
        return "Paused" if self.is_paused else ""
