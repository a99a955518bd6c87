"""Run a source, the filter and each sink on threads of their own, and define what a source and a sink must do.

    source -> queue -> filter -> a queue for each sink -> sink
                              -> `Pipeline.frames`     -> the controller

A full queue drops its oldest frame if the source is live, and otherwise makes the stage before it wait.
"""

import math
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from threading import Event, Thread
from typing import Protocol, Self, runtime_checkable

from rtfilter.errors import RtfilterError
from rtfilter.live.frames import Frame, LiveImage, Picture, Size, Sound
from rtfilter.media.overlap import Channel, worker

THREAD_PREFIX = "rtfilter-live-"
IDLE_SECONDS = 0.05
RECORDING_QUEUE_SECONDS = 2.0  # of a live source; it covers the encoder's start and a hiccup of the disk
SOURCE_CLOSE_TIMEOUT = 0.5  # seconds; a healthy source delivers within this, and a stalled one is left behind


class Source(ABC):
    """An open camera, stream or file that has delivered its first picture."""

    name: str  # safe to show: it holds no password
    size: Size
    fps: float
    first_image: LiveImage  # to show until the filter has a result
    is_live = False  # true if it cannot be paused
    is_lost = False  # true while it is being reopened
    queue_size = 1  # pictures that may wait for the filter
    sound_channels = 0
    sound_listeners: tuple[Callable[[Sound], None], ...] = ()  # each sink that takes sound adds one
    reconnects = True  # if not, being lost is an error

    @abstractmethod
    def pictures(self, stop: Event) -> Generator[Picture]:
        """Yield each picture when it is due, and release the source at the end. `stop` cuts any wait short."""

    def set_lost(self, lost: bool) -> None:
        """Set `is_lost`, and tell the user if it changed."""
        if lost and not self.reconnects:
            raise RtfilterError(f"lost {self.name}")
        if lost != self.is_lost:
            self.is_lost = lost
            print(f"Lost {self.name}; reconnecting." if lost else f"Reconnected to {self.name}.", file=sys.stderr)

    def set_mirror(self, mirror: bool) -> None:
        """Swap left and right from the next picture on, or stop doing so."""
        raise NotImplementedError

    def close(self) -> None:  # noqa: B027 (few sources have anything to release)
        """Release the source even if `pictures` was never read, or is stuck in a read."""


class SourceRefusedError(RtfilterError):
    """A source cannot be opened, and waiting for it will not change that."""


class Sink(Protocol):
    """A destination for filtered frames. The pipeline calls its methods from one thread."""

    queue_size: int  # frames that may wait for this sink
    close_timeout: float | None  # seconds that an early stop waits for it to finish; None for as long as it takes

    def write(self, frame: Frame) -> None: ...

    def close(self) -> None: ...


@runtime_checkable
class RepeatingSink(Sink, Protocol):
    """A sink that has work to do while no frame comes. `idle` is then called every IDLE_SECONDS."""

    def idle(self) -> None: ...


def recording_queue_size(source: Source) -> int:
    """Return how many frames may wait for a recording of `source`."""
    return math.ceil(RECORDING_QUEUE_SECONDS * source.fps) if source.is_live else 2


class SinkClosedError(Exception):
    """The reader of a sink has gone. That ends the run, but is not a failure."""


class Pipeline:
    """A context manager that moves frames from a source through `denoise` to the sinks while its block runs.

    Leaving the block stops the threads, and raises the first failure of any of them. Unless the source is live, the
    stages wait for each other, so the caller must keep taking from `frames`. `limit` ends the run after that many.
    """

    def __init__(
        self,
        source: Source,
        denoise: Callable[[LiveImage], LiveImage],
        sinks: Sequence[Sink] = (),
        *,
        limit: int | None = None,
    ) -> None:
        self.source = source
        self.frames: Channel[Frame] = Channel(1)
        self.frames_filtered = 0
        self._captured: Channel[tuple[Picture, float]] = Channel(source.queue_size)
        self._consumers = [self.frames]
        self._stop = Event()
        self._failures: list[BaseException] = []
        self._capture_thread = self._worker("capture", self._capture)
        self._filter_thread = self._worker("filter", partial(self._filter, denoise, limit))
        self._sink_threads: dict[Thread, Sink] = {}
        for sink in sinks:
            channel: Channel[Frame] = Channel(sink.queue_size)
            self._consumers.append(channel)
            self._sink_threads[self._worker("sink", partial(self._write, sink, channel))] = sink

    @property
    def dropped(self) -> int:
        """The number of frames that were never filtered, plus those that the slowest consumer missed."""
        return self._captured.dropped + max(channel.dropped for channel in self._consumers)

    @property
    def finished(self) -> bool:
        """Whether the run was stopped, or every consumer has had the last frame."""
        if self._stop.is_set():
            return True
        return self.frames.exhausted and not any(thread.is_alive() for thread in self._sink_threads)

    def __enter__(self) -> Self:
        for thread in (*self._sink_threads, self._filter_thread, self._capture_thread):
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._halt()
        self._filter_thread.join()
        for thread, sink in self._sink_threads.items():
            thread.join(sink.close_timeout)
        self.source.close()
        self._capture_thread.join(SOURCE_CLOSE_TIMEOUT)
        if self._failures:
            raise self._failures[0]

    def _capture(self) -> None:
        """Queue each of the source's pictures for the filter, with the time at which it arrived."""
        try:
            with closing(self.source.pictures(self._stop)) as pictures:
                for picture in pictures:
                    if self._stop.is_set():
                        break
                    self._captured.put((picture, time.perf_counter()), drop_oldest=picture.droppable)
        except RtfilterError as failure:  # no halt, so that what was read before still reaches the sinks
            self._failures.append(failure)
        self._captured.close()

    def _filter(self, denoise: Callable[[LiveImage], LiveImage], limit: int | None) -> None:
        """Denoise each captured picture, and queue the result for every consumer."""
        for picture, captured_at in islice(self._captured, limit):
            started_at = time.perf_counter()
            filtered = denoise(picture.image)
            frame = Frame(picture.image, filtered, captured_at, time.perf_counter() - started_at, picture.time)
            if self._stop.is_set():
                return
            self.frames_filtered += 1
            for channel in self._consumers:
                channel.put(frame, drop_oldest=picture.droppable)
        self._close_channels()

    def _write(self, sink: Sink, channel: Channel[Frame]) -> None:
        """Write the channel's frames to the sink, and close the sink at the end."""
        with closing(sink):
            while not channel.exhausted:
                if frame := channel.get(IDLE_SECONDS):
                    sink.write(frame)
                elif isinstance(sink, RepeatingSink) and not channel.is_closed:
                    sink.idle()

    def _worker(self, name: str, work: Callable[[], None]) -> Thread:
        return worker(THREAD_PREFIX + name, work, self._on_error)

    def _on_error(self, error: BaseException) -> None:
        """Stop every stage, and keep the error for the end of the block if it is a failure."""
        if not isinstance(error, SinkClosedError):
            self._failures.append(error)
        self._halt()

    def _halt(self) -> None:
        self._stop.set()
        self._close_channels()

    def _close_channels(self) -> None:
        self._captured.close()
        for channel in self._consumers:
            channel.close()
