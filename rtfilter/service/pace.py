"""Tell whether a running camera's pipeline keeps up with its source."""

WINDOW_SECONDS = 3.0  # long enough that the start of an encoder does not count
LEAST_SHARE = 0.8  # of the source's frames; with fewer, the picture is seen to stutter


class Pace:
    """A meter of the share of a source's frames that get through. `is_behind` holds for the last whole window."""

    def __init__(self, fps: float | None) -> None:
        """`fps` is the rate of a source that waits for the filter, and None for one that drops frames instead."""
        self.is_behind = False
        self._fps = fps
        self._start: tuple[float, int, int] | None = None

    def note(self, now: float, taken: int, dropped: int) -> None:
        """Note how many frames have been taken and dropped so far."""
        then, taken_then, dropped_then = self._start = self._start or (now, taken, dropped)
        if now - then >= WINDOW_SECONDS:
            through = taken - taken_then
            offered = self._fps * (now - then) if self._fps else through + dropped - dropped_then
            self.is_behind, self._start = through < LEAST_SHARE * offered, (now, taken, dropped)
