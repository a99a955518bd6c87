"""Keep the service's running cameras in step with its settings file."""

import asyncio
import importlib.util
import sys
import time
from pathlib import Path

from rtfilter.live.sources.address import list_cameras
from rtfilter.service.camera import Camera
from rtfilter.service.settings import Table
from rtfilter.service.store import Contents, SettingsFileError, Store

WATCH_SECONDS = 2.0  # between looks at whether the user has edited the file
STOP_SECONDS = 20.0  # for all cameras to finish their recordings; one that is still connecting has none


def first_cameras() -> dict[str, Table]:
    """Return the cameras of a new settings file: the first real one, if there is any."""
    listed = list_cameras()
    real = [each for each in listed if not each.is_virtual]
    if not real:
        return {}
    has_driver = len(real) < len(listed) or Path("/sys/module/v4l2loopback").exists()
    is_named_alone = real[0].name and [each.name for each in listed].count(real[0].name) == 1
    table: Table = {"source": real[0].name if is_named_alone else str(real[0].number), "brighten": "auto"}
    return {
        "camera": {**table, "virtual-camera": True}
        if has_driver and importlib.util.find_spec("pyvirtualcam")
        else table
    }


class Cameras:
    """The cameras by name, and the token. Use it on the event loop only."""

    def __init__(self, store: Store, contents: Contents) -> None:
        self.store = store
        self.by_name: dict[str, Camera] = {}
        self._leaving: list[Camera] = []
        self._stamp = store.stamp()
        self.take(contents)

    def change(self, name: str, changes: Table | None) -> None:
        """Save a change as `Store.change` does, and apply it."""
        self.take(self.store.change(name, changes))

    async def watch(self) -> None:
        """Apply the user's edits of the file as they are saved. One with a mistake is reported, and not applied."""
        while True:
            await asyncio.sleep(WATCH_SECONDS)
            if (stamp := self.store.stamp()) != self._stamp:
                self._stamp = stamp
                try:
                    self.take(self.store.load())
                except SettingsFileError as error:
                    print(f"rtfilter: warning: {error}. The last settings stay in use.", file=sys.stderr)

    async def stop(self) -> None:
        """End all cameras, and wait for their recordings."""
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
