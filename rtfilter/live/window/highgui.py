"""Wrap OpenCV's HighGUI window so that it behaves alike under each toolkit. Use it from the main thread only."""

import sys
from collections.abc import Callable

import cv2

from rtfilter.live.frames import BgrImage, Size

NAME = "rtfilter"
LARGEST_OPENING_SIZE = Size(1280, 720)  # fits a laptop's screen; the user can enlarge it
SLIDER_HEIGHT = 25
WIDEST_BAR = 2  # The widest margin, as a multiple of the picture's side, since a window may be dragged to a sliver.
X11_ESCAPE = 0xFF1B
ESCAPE = "\x1b"


class DesktopWindow:
    """A resizable window that shows pictures and reports keys, drags and slider moves.

    `on_drag` is given the picture's column under the pointer while the left button is down.
    """

    def __init__(self, size: Size, on_drag: Callable[[int], None], *, fullscreen: bool = False) -> None:
        self._on_drag = on_drag
        self._left_bar = 0  # columns of padding left of the picture
        self._title = NAME
        self._was_visible = False
        scale = min(1, LARGEST_OPENING_SIZE.width / size.width, LARGEST_OPENING_SIZE.height / size.height)
        cv2.namedWindow(NAME, cv2.WINDOW_NORMAL | cv2.WINDOW_KEEPRATIO | cv2.WINDOW_GUI_NORMAL)
        self._size = Size(round(size.width * scale), round(size.height * scale))
        cv2.resizeWindow(NAME, *self._size)
        cv2.setMouseCallback(NAME, self._on_mouse)
        if fullscreen:
            cv2.setWindowProperty(NAME, cv2.WND_PROP_FULLSCREEN, cv2.WINDOW_FULLSCREEN)

    def add_slider(self, label: str, position: int, last: int, on_move: Callable[[int], None]) -> None:
        """Add a slider with positions from 0 to `last`."""
        cv2.createTrackbar(label, NAME, position, last, on_move)
        if sys.platform == "linux":  # elsewhere, OpenCV makes room itself
            self._size = self._size._replace(height=self._size.height + SLIDER_HEIGHT)
            cv2.resizeWindow(NAME, *self._size)

    def move_slider(self, label: str, position: int) -> None:
        cv2.setTrackbarPos(label, NAME, position)

    def show(self, picture: BgrImage, title: str) -> None:
        cv2.imshow(NAME, self._with_bars(picture) if sys.platform == "win32" else picture)
        if title != self._title:
            self._title = title
            cv2.setWindowTitle(NAME, title)

    def poll_key(self) -> str | None:
        """Let the window paint and handle its events; return the key that was pressed, if any."""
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

    def close(self) -> None:
        cv2.destroyAllWindows()
        cv2.waitKey(1)  # the toolkit removes the window only while it handles events

    def _with_bars(self, picture: BgrImage) -> BgrImage:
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
            self._on_drag(column - self._left_bar)
