"""The window's sliders, kept in step with the keys."""

from functools import partial

from rtfilter.live.filtering import LiveFilter
from rtfilter.live.ui.window import DesktopWindow

STRENGTH, BRIGHTEN = "strength x10", "brighten x4"  # OpenCV shows a slider's whole number beside its label
STRENGTH_STEPS, BRIGHTEN_STEPS = 10, 4  # to a unit
MOST_STRENGTH, MOST_STOPS = 3, 4


class Sliders:
    def __init__(self, window: DesktopWindow, live_filter: LiveFilter) -> None:
        self._window, self._filter = window, live_filter
        self._positions = self._wanted()
        for label, last in ((STRENGTH, MOST_STRENGTH * STRENGTH_STEPS), (BRIGHTEN, MOST_STOPS * BRIGHTEN_STEPS)):
            window.add_slider(label, self._positions[label], last, partial(self._moved, label))

    def follow(self) -> None:
        """Show what the keys, or `auto`, have set."""
        for label, position in self._wanted().items():
            if position != self._positions[label]:
                self._positions[label] = position
                self._window.move_slider(label, position)

    def _wanted(self) -> dict[str, int]:
        stops = self._filter.stops if self._filter.brighten == "auto" else self._filter.brighten
        return {
            STRENGTH: round(min(self._filter.strength, MOST_STRENGTH) * STRENGTH_STEPS),
            BRIGHTEN: round(min(stops, MOST_STOPS) * BRIGHTEN_STEPS),
        }

    def _moved(self, label: str, position: int) -> None:
        if position == self._positions[label]:  # OpenCV reports our own moves too
            return
        self._positions[label] = position
        if label == STRENGTH:
            self._filter.strength = position / STRENGTH_STEPS
        else:
            self._filter.set_brighten(position / BRIGHTEN_STEPS)
