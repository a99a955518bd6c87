"""Where a video is read from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import av
from av.container import InputContainer

from rtfilter.media.request import Warn
from rtfilter.media.video.description import Packet


@dataclass(frozen=True)
class Origin:
    name: str  # for messages; a URL's may not hold its password
    url: str
    path: Path | None = None  # of a file that can be read again
    options: dict[str, str] = field(default_factory=dict)
    timeouts: tuple[float, float] | None = None  # seconds, for opening and for each packet
    decoding_threads: int = 0  # as many as help; each holds a frame back
    # May read the packets ahead of the decoder. With None for `on_early_end`, that is a warning like any other.
    prefetch: Callable[[InputContainer, Iterator[Packet]], Iterator[Packet]] = lambda _, packets: packets
    on_early_end: Warn | None = None

    @classmethod
    def of_file(cls, path: Path) -> Self:
        # The prefix and the option keep a colon or a percent sign in the name from meaning anything.
        return cls(str(path), f"file:{path.absolute()}", path if path.is_file() else None, {"pattern_type": "none"})

    def open(self) -> InputContainer:
        return av.open(
            self.url, container_options=dict(self.options), timeout=self.timeouts, metadata_errors="surrogateescape"
        )

    def __str__(self) -> str:
        return self.name
