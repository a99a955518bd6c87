"""What every stage is given: at the start, and for each frame."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from rtfilter.video.temporal.plane import Plane
from rtfilter_kernels.threads.pool import Job, Program


class Event(Enum):
    NOTHING = auto()
    REPEAT = auto()  # of the last frame, noise and all
    NEW_NOISE = auto()
    CUT = auto()  # or the first frame
    BLANK = auto()  # one colour all over


class Setup(NamedTuple):
    planes: Sequence[Plane]
    threads: int
    step: float  # between the frames' levels, in the pyramid's unit
    estimate_every: int
    given: Sequence[float] | None  # each plane's noise variance, if it is not to be measured


@dataclass
class Turn:
    """What is known of one frame on its way through the stages."""

    strength: float
    event: Event = Event.NOTHING


class Stage(ABC):
    def __init__(self, setup: Setup) -> None:
        self.setup, self.planes = setup, setup.planes

    def program(self, jobs: Iterable[Job]) -> Program:
        return Program(list(jobs), self.setup.threads)

    @abstractmethod
    def __call__(self, turn: Turn) -> None: ...
