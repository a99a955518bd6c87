"""Keep the service's running cameras in step with its settings file."""

import asyncio
import sys
import time
from collections.abc import Callable

from rtfilter.errors import RtfilterError
from rtfilter.live.sources.address import list_cameras
from rtfilter.service.camera import Camera
from rtfilter.service.settings import Table, parse_camera
from rtfilter.service.standing_camera import StandingCamera
from rtfilter.service.store import Contents, SettingsFileError, Store

WATCH_SECONDS = 2.0  # between looks at whether the user has edited the file
STOP_SECONDS = 20.0  # for all cameras to finish their recordings; one that is still connecting has none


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
    table = {"source": found[0]["source"], "brighten": "auto"}
    try:
        StandingCamera(parse_camera(table)).release()  # the only test for a driver that holds on every system
    except RtfilterError:
        return {"camera": table}
    return {"camera": {**table, "virtual-camera": True}}


class Cameras:
    """The cameras by name, and the token. Use it on the event loop only."""

    def __init__(self, store: Store, contents: Contents) -> None:
        self.store = store
        self.by_name: dict[str, Camera] = {}
        self.mistake: str | None = None  # in the file, whose last good contents are then in use
        self._leaving: list[Camera] = []
        self._is_stopping = False
        self._using_file = asyncio.Lock()
        self._stamp = store.stamp()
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
        """Apply the user's edits of the file as they are saved. One with a mistake is reported, and not applied."""
        while True:
            await asyncio.sleep(WATCH_SECONDS)
            if (stamp := self.store.stamp()) != self._stamp:
                self._stamp = stamp
                try:
                    await self.follow(self.store.load)
                except SettingsFileError as error:
                    self.mistake = f"{error}. The last settings stay in use."
                    print(f"rtfilter: warning: {self.mistake}", file=sys.stderr)

    async def stop(self) -> None:
        """End all cameras, and wait for their recordings."""
        self._is_stopping = True
        self.take(Contents(self.token, {}))
        deadline = time.monotonic() + STOP_SECONDS
        while time.monotonic() < deadline and any(camera.is_busy for camera in self._leaving):
            await asyncio.sleep(0.05)

    def take(self, contents: Contents) -> None:
        """Start, update and end cameras, so that they are these."""
        self.token = contents.token
        self._leaving = [camera for camera in self._leaving if camera.thread.is_alive()]
        for name in self.by_name.keys() - contents.cameras.keys():
            self._leaving.append(self.by_name.pop(name))
            self._leaving[-1].remove()
        for name, table in contents.cameras.items():
            if name in self.by_name:
                self.by_name[name].update(table)
            else:
                self.by_name[name] = Camera(name, table)
