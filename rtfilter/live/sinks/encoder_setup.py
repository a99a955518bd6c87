"""What `encoder_process` and its parent agree on. The child must not load OpenCV, and the parent must not load PyAV."""

from collections.abc import Iterable
from typing import NamedTuple

from rtfilter.frames.yuv import ColourTags
from rtfilter.live.frames import Size, tags_of
from rtfilter.live.pipeline import Source
from rtfilter.live.sinks.destinations import Destination, Kind, OutputSettings

NOTICE = "notice: "  # starts a line of the child's standard error that is meant for the user
ENDED = "ended: "  # starts one with the index of an output that has failed while others go on, and then the cause


class EncoderSetup(NamedTuple):
    """The encoder's first message. `TimedPlanes` and `Sound` follow."""

    destinations: tuple[Destination, ...]  # whose containers all take the same encoders
    settings: OutputSettings
    size: Size
    fps: float
    sound_channels: int
    is_live: bool
    tags: ColourTags

    @classmethod
    def of(cls, destinations: Iterable[Destination], source: Source, settings: OutputSettings) -> "EncoderSetup":
        destinations, size = tuple(destinations), source.size
        if any(each.kind is not Kind.FILE for each in destinations):  # an odd size needs 4:4:4, which few players take
            size = Size(*(side + side % 2 for side in size))
        described = size, source.fps, source.sound_channels, source.is_live, tags_of(source.first_image)
        return cls(destinations, settings, *described)

    @property
    def is_continuous(self) -> bool:
        """Whether the video must keep real time: it is watched as it comes, or is cut by the clock."""
        return bool(self.settings.segment) or any(each.kind is not Kind.FILE for each in self.destinations)
