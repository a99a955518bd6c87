"""Show a controller's preview and figures in a window, and pass the user's input back to it."""

import math
import sys
import time

import cv2

from rtfilter.denoiser import SUMMARIES
from rtfilter.errors import RtfilterError
from rtfilter.live.controller import Controller
from rtfilter.live.frames import BgrImage, Frame, Size
from rtfilter.live.sinks.snapshots import save_png, timestamped_stem
from rtfilter.live.window.controls import BINDINGS, Sliders
from rtfilter.live.window.drawing import View, compose, draw_panel, draw_recording_mark, draw_split_labels
from rtfilter.live.window.highgui import DesktopWindow

NOTICE_SECONDS = 4.0  # time to read a file name
SMALLEST_CANVAS = Size(480, 340)  # the help fits; smaller pictures are magnified


class Viewer:
    """The window of a live run. Give its `update` method to the controller as the client.

    It holds only what concerns the display: the view, the split, and which text is shown.
    """

    def __init__(self, controller: Controller, view: View = View.FILTERED, *, fullscreen: bool = False) -> None:
        self.controller: Controller = controller
        self._view = view
        self._split = 0.5  # the share of the width that shows the original
        self._shows_help = False
        self._shows_figures = True
        self._notice = ""
        self._notice_ends_at = 0.0
        self._drawn_frame: Frame | None = None
        self._drawn_state: object = None
        self._canvas_size = _canvas_size(controller.source.size)
        self._window = DesktopWindow(self._canvas_size, on_drag=self._move_split, fullscreen=fullscreen)
        self._sliders = None if fullscreen else Sliders(self._window, controller)

    def update(self) -> None:
        """Redraw the window if anything in it has changed, and answer the keyboard and mouse."""
        controller = self.controller
        if notice := controller.take_notice():
            self._notify(notice)
        figures = self._figure_lines()
        status = self._status_line()
        state = self._view, self._split, self._shows_help, status, figures, controller.is_recording, controller.settings
        if controller.preview is not self._drawn_frame or state != self._drawn_state:
            self._drawn_frame = controller.preview
            self._drawn_state = state
            self._draw(figures, status)
        if self._sliders:
            self._sliders.update()
        if key := self._window.poll_key():
            for binding in BINDINGS:
                if key in binding.keys:
                    binding.action(self)
        if self._window.is_closed():
            controller.quit()

    def close(self) -> None:
        self._window.close()

    # Actions

    def set_view(self, view: View) -> None:
        self._view = view

    def toggle_figures(self) -> None:
        self._shows_figures = not self._shows_figures

    def toggle_help(self) -> None:
        self._shows_help = not self._shows_help

    def choose_next_method(self) -> None:
        """Switch to the next method, and show a few words on it."""
        self.controller.choose_next_method()
        method = self.controller.settings.chosen_method
        self._notify(f"{method}: {SUMMARIES[method]}")

    def save_snapshot(self) -> None:
        """Save the present view as a PNG file, at full size and without text."""
        try:
            self._notify(f"Saved {save_png(self._compose(), timestamped_stem())}")
        except RtfilterError as error:  # no reason to end a call or a recording
            self._notify(f"No snapshot: {error}")
        print(self._notice, file=sys.stderr)

    def _move_split(self, column: int) -> None:
        if self._view is View.SPLIT:
            self._split = min(max(column / self._canvas_size.width, 0.0), 1.0)

    def _notify(self, notice: str) -> None:
        """Show `notice` in the status line for a few seconds."""
        self._notice = notice
        self._notice_ends_at = time.perf_counter() + NOTICE_SECONDS

    # Drawing

    def _compose(self) -> BgrImage:
        return compose(self.controller.preview, self._view, self._split, self.controller.preview_stops)

    def _draw(self, figures: list[str], status: str) -> None:
        """Show the present view with its text and marks, and set the window's title."""
        canvas = self._compose()
        self._canvas_size = _canvas_size(Size.of(canvas))
        if self._canvas_size != Size.of(canvas):
            canvas = cv2.resize(canvas, self._canvas_size, interpolation=cv2.INTER_NEAREST)  # keeps the noise as it is
        if self._view is View.SPLIT:
            draw_split_labels(canvas, round(self._split * self._canvas_size.width))
        if self.controller.is_recording:
            draw_recording_mark(canvas)
        if self._shows_help:
            draw_panel(canvas, [(binding.label, binding.meaning) for binding in BINDINGS], "top")
        elif figures:
            draw_panel(canvas, [[line] for line in figures], "top")
        if status:
            draw_panel(canvas, [[status]], "bottom")
        paused = ", paused" if self.controller.paused else ""
        self._window.show(canvas, f"rtfilter: {self.controller.source.name} - {self._describe_settings()}{paused}")

    def _describe_settings(self) -> str:
        """Return the view and the filter's settings in a few words."""
        if not self.controller.preview_is_filtered:
            return "unfiltered so far"
        settings = self.controller.settings
        words = f"{self._view.value}, {settings.method}, strength {settings.strength:g}"
        if brighten := settings.brighten:
            words += f", brighten {brighten if brighten == 'auto' else format(brighten, 'g')}"
        return words

    def _figure_lines(self) -> list[str]:
        """Return the lines for the top of the window, or none if the figures are hidden."""
        if not self._shows_figures:
            return []
        figures = self.controller.figures
        rate = "-" if figures.fps is None else f"{figures.fps:.1f}"
        sigma = "-" if figures.sigma is None else f"{figures.sigma:.1f}"
        return [
            f"{self._describe_settings()}   (H for help)",
            f"{rate} fps   filter {figures.filter_ms:.1f} ms   sigma {sigma}   dropped {figures.dropped}",
        ]

    def _status_line(self) -> str:
        """Return the most pressing message for the bottom of the window, or "" if there is none."""
        controller = self.controller
        if time.perf_counter() < self._notice_ends_at:
            return self._notice
        if controller.source.is_lost:
            return "Source lost; reconnecting..."
        if not controller.filter_is_ready:
            return "Unfiltered: compiling the filter for this machine..."
        if controller.settings.is_preparing:
            return f"Preparing {controller.settings.chosen_method}..."
        return "Paused" if controller.paused else ""


def _canvas_size(size: Size) -> Size:
    """Return the smallest whole multiple of `size` that covers SMALLEST_CANVAS."""
    zoom = math.ceil(max(SMALLEST_CANVAS.width / size.width, SMALLEST_CANVAS.height / size.height))
    return Size(size.width * zoom, size.height * zoom)
