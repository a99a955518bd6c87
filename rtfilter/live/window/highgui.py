"""Show pictures in OpenCV's window, in a child process that this module is the program of.

That window hangs in a process that has loaded PyAV, and Qt aborts one that cannot reach the display. The child is sent
calls of `DesktopWindow`'s methods, as their names and arguments, and answers each with the user's input since the last.
"""

import os
import sys
from contextlib import suppress
from functools import partial
from typing import Any

import cv2

from rtfilter.core.images import Image
from rtfilter.frames.yuv import Size
from rtfilter.live.processes import received, send

NAME = "rtfilter"
LARGEST_OPENING_SIZE = Size(1280, 720)  # fits a laptop's screen; the user can enlarge it
SLIDER_HEIGHT = 25
WIDEST_BAR = 2  # The widest margin, as a multiple of the picture's side, since a window may be dragged to a sliver.
X11_ESCAPE = 0xFF1B
ESCAPE = "\x1b"


class DesktopWindow:
    """A resizable window that collects the user's input in `events`.

    An event is ("key", character), ("drag", column), ("slide", label, position) or ("close",).
    """

    def __init__(self) -> None:
        self.events: list[tuple[Any, ...]] = []
        self._is_open = False
        self._left_bar = 0  # columns of padding left of the picture
        self._title = NAME
        self._was_visible = False

    def probe(self) -> None:
        """Note whether this OpenCV has windows, unless trying one aborts. Qt paints later ones badly after this."""
        self._note("has windows", has_windows := bool(cv2.currentUIFramework()))
        if has_windows and sys.platform == "linux":
            cv2.namedWindow(NAME)

    def open(self, size: Size, fullscreen: bool) -> None:
        self._is_open = True
        scale = min(1, LARGEST_OPENING_SIZE.width / size.width, LARGEST_OPENING_SIZE.height / size.height)
        cv2.namedWindow(NAME, cv2.WINDOW_NORMAL | cv2.WINDOW_KEEPRATIO | cv2.WINDOW_GUI_NORMAL)
        self._size = Size(round(size.width * scale), round(size.height * scale))
        cv2.resizeWindow(NAME, *self._size)
        cv2.setMouseCallback(NAME, self._on_mouse)
        if fullscreen:
            cv2.setWindowProperty(NAME, cv2.WND_PROP_FULLSCREEN, cv2.WINDOW_FULLSCREEN)

    def add_slider(self, label: str, position: int, last: int) -> None:
        """Add a slider with positions from 0 to `last`."""
        cv2.createTrackbar(label, NAME, position, last, partial(self._note, "slide", label))
        if sys.platform == "linux":  # elsewhere, OpenCV makes room itself
            self._size = self._size._replace(height=self._size.height + SLIDER_HEIGHT)
            cv2.resizeWindow(NAME, *self._size)

    def move_slider(self, label: str, position: int) -> None:
        cv2.setTrackbarPos(label, NAME, position)

    def show(self, picture: Image, title: str) -> None:
        cv2.imshow(NAME, self._with_bars(picture) if sys.platform == "win32" else picture)
        if title != self._title:
            self._title = title
            cv2.setWindowTitle(NAME, title)

    def poll(self) -> None:
        """Let the window paint, and collect its events."""
        if self._is_open and (key := self.poll_key()):
            self._note("key", key)
        if self._is_open and self.is_closed():
            self._is_open = False
            self._note("close")

    def poll_key(self) -> str | None:
        """Return the key that was pressed, if any."""
        code = cv2.waitKeyEx(1)  # waitKey would fold arrows and the like onto letters: Left reads as Q
        character = code & 0xFFFF  # GTK puts the state of Shift and Num Lock above
        if character == X11_ESCAPE:
            return ESCAPE
        return chr(character).lower() if code > 0 and 0 < character < 128 else None

    def is_closed(self) -> bool:
        """Return whether the user has closed the window.

        Ask after each `poll_key`, because showing a picture would open a closed window again.
        """
        if sys.platform == "darwin":  # it has no close button there, and reads as invisible while minimised
            return False
        try:
            if cv2.getWindowProperty(NAME, cv2.WND_PROP_VISIBLE) >= 1:
                self._was_visible = True
                return False
            # GTK never reports a window as visible, but it forgets the other properties of a closed one.
            return self._was_visible or cv2.getWindowProperty(NAME, cv2.WND_PROP_AUTOSIZE) < 0
        except cv2.error:  # Qt shuts down with its last window
            return True

    def _note(self, *event: object) -> None:
        self.events.append(event)

    def _with_bars(self, picture: Image) -> Image:
        """Pad a picture with black to the window's proportions, because Windows stretches it over the whole window."""
        height, width = picture.shape[:2]
        *_, window_width, window_height = cv2.getWindowImageRect(NAME)
        if min(window_width, window_height) <= 0:  # minimised
            return picture
        self._left_bar = left = min(
            max(round((height * window_width / window_height - width) / 2), 0), WIDEST_BAR * width
        )
        top = min(max(round((width * window_height / window_width - height) / 2), 0), WIDEST_BAR * height)
        return cv2.copyMakeBorder(picture, top, top, left, left, cv2.BORDER_CONSTANT, value=(0, 0, 0))

    def _on_mouse(self, event: int, column: int, _row: int, flags: int, _data: object) -> None:
        if event == cv2.EVENT_LBUTTONDOWN or (event == cv2.EVENT_MOUSEMOVE and flags & cv2.EVENT_FLAG_LBUTTON):
            self._note("drag", column - self._left_bar)


def main() -> None:
    """Obey the calls until they end."""
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    answers, window = os.fdopen(os.dup(1), "wb"), DesktopWindow()
    os.dup2(2, 1)  # the toolkit may print
    with suppress(BrokenPipeError):
        for calls in filter(None, received(sys.stdin.buffer)):
            for name, *arguments in calls:
                getattr(window, name)(*arguments)
            send(answers, window.events)
            window.events.clear()


if __name__ == "__main__":
    main()
