"""Hand a camera's newest frame to HTTP clients as JPEG, encoding each view of it once however many they are."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import cv2
import numpy as np

from rtfilter.core.images import Image
from rtfilter.live.conversion import lit_alike, to_bgr
from rtfilter.live.frames import Frame

QUALITY = 90  # lower would do a part of the denoising to the original
VIEWS: dict[str, Callable[[Frame], Image]] = {
    "filtered": lambda frame: to_bgr(frame.picture),
    "original": lambda frame: to_bgr(frame.original),
    "both": lambda frame: np.vstack([lit_alike(frame), to_bgr(frame.picture)]),  # for the page
}


class Pictures:
    """The latest frame of one camera. `publish` may be called from any thread, and the rest only on the event loop."""

    def __init__(self) -> None:
        self.number = 0  # of the latest frame
        self._loop = asyncio.get_running_loop()
        self._latest: Frame | None = None
        self._jpegs: dict[str, asyncio.Future[bytes]] = {}
        self._arrived = asyncio.Event()

    def publish(self, frame: Frame | None) -> None:
        """Replace the latest frame. None says that there is none."""
        with suppress(RuntimeError):  # the service has ended
            self._loop.call_soon_threadsafe(self._replace, frame)

    async def next_jpeg(self, view: str, after: int | None = None) -> tuple[int, bytes]:
        """Return the newest frame's number and its JPEG, waiting until there is one whose number is not `after`."""
        while self._latest is None or self.number == after:
            await self._arrived.wait()
        if view not in self._jpegs:
            self._jpegs[view] = self._loop.run_in_executor(None, _jpeg, view, self._latest)
        return self.number, await asyncio.shield(self._jpegs[view])

    def _replace(self, latest: Frame | None) -> None:
        self._latest, self._jpegs = latest, {}
        self.number += 1
        self._arrived.set()
        self._arrived.clear()


def _jpeg(view: str, frame: Frame) -> bytes:
    return cv2.imencode(".jpg", VIEWS[view](frame), [cv2.IMWRITE_JPEG_QUALITY, QUALITY])[1].tobytes()
