"""Where live frames come from. A `Source` only reads; what follows its end or its failure is the runner's to decide."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import replace
from threading import Event

from rtfilter.live import clock
from rtfilter.live.config import CameraConfig
from rtfilter.live.frames import Frame, Sound
from rtfilter.live.geometry import turned
from rtfilter.live.sources.controls import ControlRange


class Source(ABC):
    """A camera, a stream or a file, which can be played again and again, though by one thread at a time."""

    name = "the source"  # safe to show: it holds no password
    is_file = False  # or a pipe, which may rightly be silent for ever
    control_ranges: Mapping[str, ControlRange] = {}  # a camera's own, by their names in `Controls`

    def __init__(self, config: CameraConfig, log: logging.Logger, *, paced: bool = True) -> None:
        """If it is not `paced`, what is not live is played as fast as it is taken."""
        self.config = config  # the runner replaces it when the `Controls` change
        self.log = log
        self._paced = paced

    @abstractmethod
    def read(self, stop: Event) -> Generator[Frame | Sound]:
        """Open it and yield what it sends; live frames when they are due. Return at its end, or raise if it fails."""

    def play(self, stop: Event) -> Generator[Frame | Sound]:
        """Yield what `read` does, turned and paced, until `stop` is set."""
        pacer = clock.Pacer()
        with closing(self.read(stop)) as items:
            for item in items:
                if isinstance(item, Frame):
                    if self._paced and not item.signal.is_live:
                        stop.wait(pacer.schedule(item.time) - clock.now())
                    picture = turned(item.original, self.config.rotate, self.config.mirror)
                    item = replace(item, original=picture, released_at=item.released_at or clock.now())
                if stop.is_set():
                    return
                yield item
