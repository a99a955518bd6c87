"""The window's keys and sliders, which turn the user's input into commands."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from rtfilter.live.window.drawing import View
from rtfilter.live.window.highgui import ESCAPE

if TYPE_CHECKING:
    from rtfilter.live.window.viewer import Viewer

STRENGTH_STEP = 0.1  # for a key press; about the smallest change that shows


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
    Binding("+=", "+", "stronger", lambda viewer: viewer.add_strength(STRENGTH_STEP)),
    Binding("-_", "-", "weaker", lambda viewer: viewer.add_strength(-STRENGTH_STEP)),
    Binding("b", "B", "brighten automatically, or not", lambda viewer: viewer.toggle_brighten()),
    Binding("r", "R", "start or stop recording", lambda viewer: viewer.toggle_recording()),
    Binding(" p", "Space", "pause", lambda viewer: viewer.toggle_pause()),
    Binding("s", "S", "save a snapshot", lambda viewer: viewer.save_snapshot()),
    Binding("o", "O", "hide or show the figures", lambda viewer: viewer.toggle_figures()),
    Binding("h?", "H", "hide or show this help", lambda viewer: viewer.toggle_help()),
    Binding("q" + ESCAPE, "Q, Esc", "quit", lambda viewer: viewer.quit()),
)


class Slider(NamedTuple):
    """A slider that both sets one of the filter's settings and shows it. OpenCV's have whole positions."""

    setting: str
    scale: int  # positions to a unit
    most: int


SLIDERS = {"Strength, %": Slider("strength", 100, 3), "Brightening, stops": Slider("brighten", 1, 4)}
