"""Tell whether any program reads a virtual camera. Only Linux can say."""

import ctypes
import os
import struct
import sys
from contextlib import suppress
from pathlib import Path

# From linux/videodev2.h, v4l2loopback 0.13 and sys/inotify.h.
SUBSCRIBE, DEQUEUE, EVENT_BYTES, PAYLOAD_OFFSET = 0x4020565A, 0x80885659, 136, 8
CLIENT_USAGE, SEND_INITIAL = 0x10E00001, 1
OPENED_OR_CLOSED = 0x38


class DriverEvents:
    """The readers of a v4l2loopback device, as its driver reports them. An older one makes this raise OSError."""

    def __init__(self, device: str) -> None:
        import fcntl

        self._is_read = False
        self._descriptor = os.open(device, os.O_RDWR | os.O_NONBLOCK)
        try:
            fcntl.ioctl(self._descriptor, SUBSCRIBE, struct.pack("III20x", CLIENT_USAGE, 0, SEND_INITIAL))
        except OSError:
            self.close()
            raise

    def is_read(self) -> bool:
        import fcntl

        with suppress(OSError):  # which says that no event is left
            while True:
                event = fcntl.ioctl(self._descriptor, DEQUEUE, bytes(EVENT_BYTES))
                self._is_read = bool(struct.unpack_from("I", event, PAYLOAD_OFFSET)[0])
        return self._is_read

    def close(self) -> None:
        os.close(self._descriptor)


class OpenFiles:
    """The readers of a device, found among other processes' open files. That is slow, so it waits for a change."""

    def __init__(self, device: str) -> None:
        library, self._device = ctypes.CDLL(None, use_errno=True), os.path.realpath(device)
        self._descriptor = library.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
        if self._descriptor < 0:
            raise OSError(ctypes.get_errno(), "cannot watch the device")
        if library.inotify_add_watch(self._descriptor, os.fsencode(self._device), OPENED_OR_CLOSED) < 0:
            self.close()
            raise OSError(ctypes.get_errno(), "cannot watch the device")
        self._is_read = self._is_open_elsewhere()

    def is_read(self) -> bool:
        with suppress(BlockingIOError):  # nothing has opened or closed it
            os.read(self._descriptor, 1 << 16)
            self._is_read = self._is_open_elsewhere()
        return self._is_read

    def close(self) -> None:
        os.close(self._descriptor)

    def _is_open_elsewhere(self) -> bool:
        for process in Path("/proc").iterdir():
            if process.name.isdecimal() and int(process.name) != os.getpid():
                with suppress(OSError):  # another user's, or one that has just ended
                    for link in (process / "fd").iterdir():
                        with suppress(OSError):
                            if str(link.readlink()) == self._device:
                                return True
        return False


def readers_of(device: str) -> DriverEvents | OpenFiles | None:
    """Return something that tells whether a virtual camera is being read, or None where that cannot be told."""
    for way in (DriverEvents, OpenFiles) if sys.platform == "linux" else ():
        with suppress(OSError):
            return way(device)
    return None
