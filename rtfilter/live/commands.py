"""The commands by which anything changes a camera, and the status by which anything learns of it."""

from collections.abc import Mapping
from enum import StrEnum, auto
from typing import NamedTuple

from rtfilter.live.config import CameraConfig
from rtfilter.live.destinations import Destination
from rtfilter.live.frames import Frame, Sound
from rtfilter.live.outputs.supervisor import OutputStatus
from rtfilter.live.sources.controls import ControlRange
from rtfilter.live.statistics import Figures
from rtfilter.options.common import FilterConfig


class Configure(NamedTuple):
    """Take other settings, which have been checked."""

    config: CameraConfig


class Watch(NamedTuple):
    """Count a viewer in (+1) or out (-1). While there is any, a service's camera stays open."""

    change: int


class Attach(NamedTuple):
    """Begin or finish an output beside the config's."""

    destination: Destination
    is_on: bool


class Pause(NamedTuple):
    """Hold a file still, or let it go on. A live source flows on anyway."""

    is_on: bool


class Stop(NamedTuple):
    """Close the source, finish the outputs, and end."""


class Deliver(NamedTuple):
    """Take what an attempt at the source has read: a frame, some sound, its failure, or None at its end."""

    attempt: object
    item: Frame | Sound | Exception | None


Command = Configure | Watch | Attach | Pause | Stop | Deliver | None  # None only wakes the runner


class State(StrEnum):
    IDLE = auto()  # nothing wants the picture
    CONNECTING = auto()  # or waiting to try again
    RUNNING = auto()
    FINISHING = auto()  # its outputs
    STOPPED = auto()


class Status(NamedTuple):
    """A camera at one moment."""

    state: State = State.IDLE
    error: Exception | None = None  # why there is no picture
    source_name: str = ""
    figures: Figures = Figures()
    outputs: tuple[OutputStatus, ...] = ()
    output_failure: Exception | None = None  # of one that has been finished
    filter: FilterConfig | None = None  # that is in use; None until the first compile is over
    is_preparing: bool = False  # a change of the filter waits for its kernels to compile
    flicker: float = 0.0  # the depth of any that is being left in the picture
    controls: Mapping[str, ControlRange] = {}
    needs_switch: bool = False  # the system cannot tell whether the virtual camera is being read
