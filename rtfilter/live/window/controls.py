"""The window's keys and sliders, which turn the user's input into commands."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from rtfilter.live.controller import Controller
from rtfilter.live.window.drawing import View
from rtfilter.live.window.highgui import ESCAPE, DesktopWindow

if TYPE_CHECKING:
    from rtfilter.live.window.viewer import Viewer

STRENGTH_STEP = 0.1  # for a key press; about the smallest change that shows

# OpenCV's sliders have whole positions, and show the position beside the label. So positions are the values.
STRENGTH_LABEL = "Strength, %"
STRENGTH_SCALE = 100  # positions to a unit of strength
MAX_STRENGTH = 3
BRIGHTEN_LABEL = "Brightening, stops"
BRIGHTEN_SCALE = 1  # positions to a stop
MAX_STOPS = 4


class Binding(NamedTuple):
    """One action, the keys that trigger it, and its line in the help."""

    keys: str  # any of these characters
    label: str
    meaning: str
    action: Callable[["Viewer"], None]


BINDINGS = (
    Binding("1", "1", "filtered", lambda viewer: viewer.set_view(View.FILTERED)),
    Binding("2", "2", "original", lambda viewer: viewer.set_view(View.ORIGINAL)),
    Binding("3", "3", "before | after: drag to move the split", lambda viewer: viewer.set_view(View.SPLIT)),
    Binding("4", "4", "removed noise, amplified", lambda viewer: viewer.set_view(View.NOISE)),
    Binding("m", "M", "next method", lambda viewer: viewer.choose_next_method()),
    Binding("+=", "+", "stronger", lambda viewer: viewer.controller.add_strength(STRENGTH_STEP)),
    Binding("-_", "-", "weaker", lambda viewer: viewer.controller.add_strength(-STRENGTH_STEP)),
    Binding("b", "B", "brighten automatically, or not", lambda viewer: viewer.controller.toggle_brighten()),
    Binding("r", "R", "start or stop recording", lambda viewer: viewer.controller.toggle_recording()),
    Binding(" p", "Space", "pause", lambda viewer: viewer.controller.toggle_pause()),
    Binding("s", "S", "save a snapshot", lambda viewer: viewer.save_snapshot()),
    Binding("o", "O", "hide or show the figures", lambda viewer: viewer.toggle_figures()),
    Binding("h?", "H", "hide or show this help", lambda viewer: viewer.toggle_help()),
    Binding("q" + ESCAPE, "Q, Esc", "quit", lambda viewer: viewer.controller.quit()),
)


class Sliders:
    """The sliders for strength and brightening, which both set those values and show them."""

    def __init__(self, window: DesktopWindow, controller: Controller) -> None:
        self._window = window
        self._controller = controller
        self._positions = self._positions_from_settings()
        last_positions = {STRENGTH_LABEL: MAX_STRENGTH * STRENGTH_SCALE, BRIGHTEN_LABEL: MAX_STOPS * BRIGHTEN_SCALE}
        for label, last in last_positions.items():
            window.add_slider(label, self._positions[label], last, partial(self._on_move, label))

    def update(self) -> None:
        """Move the sliders to what the keys, or automatic brightening, have set."""
        for label, position in self._positions_from_settings().items():
            if position != self._positions[label]:
                self._positions[label] = position
                self._window.move_slider(label, position)

    def _positions_from_settings(self) -> dict[str, int]:
        """Return where each slider should stand, by its label."""
        settings = self._controller.settings
        stops = self._controller.figures.stops if settings.brighten == "auto" else settings.brighten
        return {
            STRENGTH_LABEL: round(min(settings.strength, MAX_STRENGTH) * STRENGTH_SCALE),
            BRIGHTEN_LABEL: round(min(stops, MAX_STOPS) * BRIGHTEN_SCALE),
        }

    def _on_move(self, label: str, position: int) -> None:
        """Pass a slider's new position on to the controller."""
        if position == self._positions[label]:  # OpenCV reports our own moves too
            return
        self._positions[label] = position
        if label == STRENGTH_LABEL:
            self._controller.set_strength(position / STRENGTH_SCALE)
        else:
            self._controller.set_brighten(position / BRIGHTEN_SCALE)
