"""Read whatever a SOURCE names."""

import logging
from collections.abc import Callable, Generator
from threading import Event

from rtfilter.errors import RtfilterError
from rtfilter.live.config import CameraConfig
from rtfilter.live.frames import Frame, Sound
from rtfilter.live.sources import Source
from rtfilter.live.sources.decoding import read_file
from rtfilter.live.sources.devices import Address, Finder, Origin
from rtfilter.live.sources.stream import StreamReader


class NamedSource(Source):
    """The camera, file or URL of a config's `source`. With `endless`, a URL ends only if it is plainly a file."""

    def __init__(self, config: CameraConfig, log: logging.Logger, *, paced: bool = True, endless: bool = False) -> None:
        super().__init__(config, log, paced=paced)
        self._finder = Finder(config.source)
        self._stream = StreamReader(self, endless=endless)
        self._play_camera: Callable[[Address], Generator[Frame]] | None = None

    def read(self, stop: Event) -> Generator[Frame | Sound]:
        address = self._finder.find()
        self.name, self.is_file = address.name, address.origin is Origin.FILE
        if address.origin is Origin.CAMERA:
            from rtfilter.live.sources.camera import CameraReader  # it needs OpenCV, which finding it has loaded

            self._play_camera = self._play_camera or CameraReader(self, self._finder).play
            yield from self._play_camera(address)
            return
        try:
            yield from read_file(self, str(address.target)) if self.is_file else self._stream.play(address, stop)
        except RtfilterError as error:
            raise type(error)(f"cannot read from {self.name}: {error}") from None
