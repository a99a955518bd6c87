"""Keep the service's running cameras in step with its settings file."""

import asyncio
import logging
import time
from collections.abc import Callable

from rtfilter.live.commands import Stop
from rtfilter.live.config import CameraConfig
from rtfilter.live.failures import explained
from rtfilter.live.outputs.fanout import Fanout
from rtfilter.live.sources.devices import list_cameras
from rtfilter.service.camera import Camera
from rtfilter.service.settings import Table
from rtfilter.service.store import Contents, Store

WATCH_SECONDS = 1.0  # between looks at whether the user has edited the file
STOP_SECONDS = 20.0  # for all cameras to finish their recordings

log = logging.getLogger(__name__)


def devices() -> list[dict[str, str]]:
    """Return this machine's real cameras, each with the `source` that means it: its name, if no other has that."""
    listed = list_cameras()
    names = [each.name for each in listed]
    return [
        {
            "name": each.name or f"Camera {each.number}",
            "source": each.name if each.name and names.count(each.name) == 1 else str(each.number),
        }
        for each in listed
        if not each.is_virtual
    ]


def first_cameras() -> dict[str, Table]:
    """Return the cameras of a new settings file: the first real one, if there is any."""
    if not (found := devices()):
        return {}
    # Opening the virtual camera is the only test for a driver that holds on every system.
    trial, config = (
        Fanout(logging.Logger("silent", logging.CRITICAL), persistent=True),
        CameraConfig(virtual_camera=True),
    )
    trial.arrange_virtual_camera(config)
    trial.show_black(config)
    virtual = {} if trial.check()[0].error else {"virtual-camera": True}
    trial.arrange_virtual_camera(CameraConfig())
    return {"camera": {"source": found[0]["source"], "brighten": "auto", "white-balance": True, **virtual}}


class Cameras:
    """The cameras by name, and the token. Use it on the event loop only."""

    def __init__(self, store: Store, contents: Contents) -> None:
        self.store = store
        self.token = contents.token
        self.by_name: dict[str, Camera] = {}
        self.mistake: str | None = None  # in the file, whose last good contents are then in use
        self._leaving: list[Camera] = []
        self._is_stopping = False
        self._using_file = asyncio.Lock()
        self.take(contents)

    async def follow(self, work: Callable[[], Contents]) -> None:
        """Read or change the file with `work`, and apply the result. A slow disk holds up no picture meanwhile."""

        async def in_turn() -> None:
            async with self._using_file:
                contents = await asyncio.to_thread(work)
                self.mistake = None
                if not self._is_stopping:
                    self.take(contents)

        await asyncio.shield(in_turn())  # what has been saved is applied, even if its client has left

    async def watch(self) -> None:
        """Apply the user's edits as they are saved. Of a file with a mistake, only a new token is applied."""
        seen = None
        while True:
            await asyncio.sleep(WATCH_SECONDS)
            try:
                if (text := await asyncio.to_thread(self.store.read)) != seen or self.mistake:
                    seen = text
                    await self.follow(self.store.load)
            except Exception as error:  # whatever it is, the next edit must be seen
                token = await asyncio.to_thread(self.store.token)
                self.token = token or self.token
                earlier, self.mistake = self.mistake, f"{explained(error)}. The last settings stay in use."
                if self.mistake != earlier:
                    log.warning(self.mistake)

    async def stop(self) -> None:
        """End all cameras, and wait for their recordings."""
        self._is_stopping = True
        self.take(Contents(self.token, {}, self.store.path.parent))
        deadline = time.monotonic() + STOP_SECONDS
        while time.monotonic() < deadline and any(camera.thread.is_alive() for camera in self._leaving):
            await asyncio.sleep(0.05)
        if any(camera.thread.is_alive() for camera in self._leaving):
            log.warning("a recording could not be finished in %g s; it plays without its last seconds", STOP_SECONDS)

    def take(self, contents: Contents) -> None:
        """Start, update and end cameras, so that they are these."""
        self.token = contents.token
        self._leaving = [camera for camera in self._leaving if camera.thread.is_alive()]
        for name in self.by_name.keys() - contents.cameras.keys():
            self._leaving.append(self.by_name.pop(name))
            self._leaving[-1].runner.send(Stop())
        for name, table in contents.cameras.items():
            if name in self.by_name:
                self.by_name[name].update(table, contents.recordings)
            else:
                self.by_name[name] = Camera(name, table, contents.recordings)
