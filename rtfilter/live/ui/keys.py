"""What each key does in the window. The help is drawn from this table."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from rtfilter.live.ui.views import View

if TYPE_CHECKING:
    from rtfilter.live.ui.viewer import Viewer

STRENGTH_STEP = 0.1  # about the smallest change that shows
ESCAPE = "\x1b"


class Binding(NamedTuple):
    keys: str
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
