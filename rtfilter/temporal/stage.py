"""The interface of a stage of the temporal filter."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from rtfilter.temporal.config import Config
from rtfilter.temporal.plane import Plane
from rtfilter_kernels.threads.pool import Job, Program


class Event(Enum):
    """How a frame relates to the one before it."""

    NONE = auto()
    REPEAT = auto()  # of the last frame, noise and all
    NOISE_JUMP = auto()
    CUT = auto()  # or the first frame
    BLANK = auto()  # one colour all over


class StageContext(NamedTuple):
    """What all stages share for the length of a video."""

    planes: Sequence[Plane]  # luma first
    config: Config  # of the method that was asked for, which is the most that a frame's can ask
    threads: int
    step: float  # the frames' quantisation step, in working units
    estimate_every: int
    given_variances: Sequence[float] | None  # of each plane's noise, if the user has stated it


@dataclass
class FrameInfo:
    """What is known of one frame. A stage may add to it for the stages after it."""

    strengths: Sequence[float]  # for each plane
    config: Config
    event: Event = Event.NONE
    camera_moves: bool = False
    show_background: Callable[[], None] | None = None  # puts the background into the results, unless that rests
    remapped: Sequence[Plane] = ()  # those whose noise map has been updated

    @property
    def is_unfollowed(self) -> bool:
        """Whether the camera moves, and the prediction has not been moved with it."""
        return self.camera_moves and not self.config.compensates


class Stage(ABC):
    """One step of the temporal filter. It binds its kernels to the planes once, and is then called for each frame.

    A plane's `frame` may be the caller's own memory. A stage that changes it must write a copy, and hold that instead.
    """

    def __init__(self, context: StageContext) -> None:
        self.context = context
        self.planes = context.planes

    def program(self, jobs: Iterable[Job]) -> Program:
        """Return a callable that runs these jobs on the filter's threads."""
        return Program(list(jobs), self.context.threads)

    def rebind(self) -> None:  # noqa: B027 (most stages never touch the results)
        """Go on with planes whose `out` has another dtype."""

    @abstractmethod
    def __call__(self, frame: FrameInfo) -> None:
        """Do this stage's work on the frame that the planes now hold."""
