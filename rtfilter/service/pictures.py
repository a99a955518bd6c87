"""Hand a camera's newest frame to HTTP clients as JPEG, encoding each view of it once however many they are."""

import asyncio
from collections.abc import Callable

import cv2
import numpy as np

from rtfilter.live.conversion import lit_alike, to_bgr
from rtfilter.live.frames import BgrImage, Frame

QUALITY = 90  # lower would do a part of the denoising to the original
VIEWS: dict[str, Callable[[Frame, float], BgrImage]] = {
    "filtered": lambda frame, _: to_bgr(frame.filtered),
    "original": lambda frame, _: to_bgr(frame.original),
    "both": lambda frame, stops: np.vstack([lit_alike(frame, stops), to_bgr(frame.filtered)]),  # for the page
}


class Pictures:
    """The latest frame of one camera. `publish` may be called from any thread, and the rest only on the event loop."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._latest: tuple[Frame, float] | None = None
        self._jpegs: dict[str, asyncio.Future[bytes]] = {}
        self._arrived = asyncio.Event()

    def publish(self, frame: Frame | None, stops: float = 0.0) -> None:
        """Replace the latest frame, which has been given so many stops of light. None says that there is none."""
        self._loop.call_soon_threadsafe(self._replace, (frame, stops) if frame else None)

    async def next_jpeg(self, view: str, after: Frame | None = None) -> tuple[Frame, bytes]:
        """Return the newest frame and its JPEG, waiting until there is one that is not `after`."""
        while self._latest is None or self._latest[0] is after:
            await self._arrived.wait()
        frame, stops = self._latest
        if view not in self._jpegs:
            self._jpegs[view] = self._loop.run_in_executor(None, _jpeg, view, frame, stops)
        return frame, await asyncio.shield(self._jpegs[view])

    @property
    def frame(self) -> Frame | None:
        return self._latest and self._latest[0]

    def _replace(self, latest: tuple[Frame, float] | None) -> None:
        self._latest, self._jpegs = latest, {}
        self._arrived.set()
        self._arrived.clear()


def _jpeg(view: str, frame: Frame, stops: float) -> bytes:
    return cv2.imencode(".jpg", VIEWS[view](frame, stops), [cv2.IMWRITE_JPEG_QUALITY, QUALITY])[1].tobytes()
