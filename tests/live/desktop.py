"""Run a virtual X display, and work its windows as a user would."""

import ctypes
import os
import shutil
import subprocess

import pytest

CLIENT_MESSAGE = 33


class CloseRequest(ctypes.Structure):
    """Xlib's XClientMessageEvent, padded to the size of an XEvent."""

    _fields_ = (
        ("type", ctypes.c_int),
        ("serial", ctypes.c_ulong),
        ("send_event", ctypes.c_int),
        ("display", ctypes.c_void_p),
        ("window", ctypes.c_ulong),
        ("message_type", ctypes.c_ulong),
        ("format", ctypes.c_int),
        ("data", ctypes.c_long * 24),
    )


class Desktop:
    """An Xvfb display that runs while the block does. The test is skipped if Xvfb or xdotool is missing."""

    def __enter__(self):
        if not (shutil.which("Xvfb") and shutil.which("xdotool")):
            pytest.skip("window tests need Xvfb and xdotool (Debian, Ubuntu: apt install xvfb xdotool)")
        command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1024x768x24", "-nolisten", "tcp", "-noreset"]
        self._server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        self.display = f":{int(self._server.stdout.readline())}"
        return self

    def __exit__(self, *_):
        with self._server:
            self._server.terminate()

    def xdotool(self, *arguments):
        """Run xdotool on this display, and return what it prints."""
        environment = os.environ | {"DISPLAY": self.display}
        command = ["xdotool", *map(str, arguments)]
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout.strip()

    def find(self, title):
        """Return the id of the visible window whose title matches this pattern, or ""."""
        return self.xdotool("search", "--onlyvisible", "--name", title)

    def press(self, window, key):
        """Press a key with the pointer over `window`; with no window manager, that is where keys go."""
        self.xdotool("mousemove", "--window", window, 5, 5, "key", key)

    def click_close_button(self, window):
        """Send the message that a window manager's close button would; not every xdotool can."""
        xlib = ctypes.CDLL("libX11.so.6")
        xlib.XOpenDisplay.restype = ctypes.c_void_p
        connection = ctypes.c_void_p(xlib.XOpenDisplay(self.display.encode()))
        protocols, delete = (xlib.XInternAtom(connection, name, 0) for name in (b"WM_PROTOCOLS", b"WM_DELETE_WINDOW"))
        request = CloseRequest(type=CLIENT_MESSAGE, window=int(window), message_type=protocols, format=32)
        request.data[0] = delete
        xlib.XSendEvent(connection, ctypes.c_ulong(int(window)), 0, ctypes.c_long(0), ctypes.byref(request))
        xlib.XCloseDisplay(connection)
