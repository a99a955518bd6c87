"""Run capture, filtering and each output on threads of their own, so that they overlap."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from threading import Event, Thread
from typing import Self

from rtfilter.errors import RtfilterError
from rtfilter.live.channel import Channel
from rtfilter.live.frames import BgrImage, Frame, Output, Picture, Source

THREAD_PREFIX = "rtfilter-live-"
CAPTURE_CLOSING_SECONDS = 0.5  # a healthy source delivers within this; a stalled one is left behind


class OutputClosedError(Exception):
    """The reader of an output has gone. That ends the run, and is no failure."""


class Pipeline:
    """A context manager: frames flow inside the block, and the first failure of any thread is raised at its end.

    With a live source a stage that falls behind drops its oldest frames. With any other, stages wait for each
    other, so the caller must keep taking from `frames`.
    """

    def __init__(
        self,
        source: Source,
        denoise: Callable[[BgrImage], BgrImage],
        outputs: Sequence[Output] = (),
        *,
        limit: int | None = None,
    ) -> None:
        self.source = source
        self.frames: Channel[Frame] = Channel(1)
        self.filtered = 0
        self._captured: Channel[tuple[Picture, float]] = Channel(source.slack)
        self._consumers = [self.frames]
        self._stop = Event()
        self._failures: list[Exception] = []
        self._capture_thread = self._thread("capture", self._capture)
        self._filter_thread = self._thread("filter", partial(self._filter, denoise, limit))
        self._output_threads: dict[Thread, Output] = {}
        for output in outputs:
            channel: Channel[Frame] = Channel(output.backlog)
            self._consumers.append(channel)
            self._output_threads[self._thread("output", partial(self._feed, output, channel))] = output

    @property
    def dropped(self) -> int:
        """Frames that were never filtered, and those that the slowest consumer missed."""
        return self._captured.dropped + max(channel.dropped for channel in self._consumers)

    @property
    def finished(self) -> bool:
        if self._stop.is_set():
            return True
        return self.frames.exhausted and not any(thread.is_alive() for thread in self._output_threads)

    def __enter__(self) -> Self:
        for thread in (*self._output_threads, self._filter_thread, self._capture_thread):
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._halt()
        self._filter_thread.join()
        for thread, output in self._output_threads.items():
            thread.join(output.closing_seconds)
        self.source.close()
        self._capture_thread.join(CAPTURE_CLOSING_SECONDS)
        if self._failures:
            raise self._failures[0]

    def _capture(self) -> None:
        try:
            with closing(self.source.pictures(self._stop)) as pictures:
                for picture in pictures:
                    if self._stop.is_set():
                        break
                    self._captured.put((picture, time.perf_counter()), lossy=picture.droppable)
        except RtfilterError as failure:  # what was read before still goes through
            self._failures.append(failure)
        self._captured.close()

    def _filter(self, denoise: Callable[[BgrImage], BgrImage], limit: int | None) -> None:
        for picture, captured_at in islice(self._captured, limit):
            started_at = time.perf_counter()
            frame = Frame(
                picture.image, denoise(picture.image), captured_at, time.perf_counter() - started_at, picture.time
            )
            if self._stop.is_set():
                return
            self.filtered += 1
            for channel in self._consumers:
                channel.put(frame, lossy=picture.droppable)
        self._close_channels()

    def _feed(self, output: Output, channel: Channel[Frame]) -> None:
        with closing(output):
            for frame in channel:
                output.write(frame)

    def _thread(self, name: str, work: Callable[[], None]) -> Thread:
        def guarded() -> None:
            try:
                work()
            except OutputClosedError:
                self._halt()
            except Exception as failure:
                self._failures.append(failure)
                self._halt()

        # A daemon, because nothing can interrupt a read from a stalled source or a write to a stalled pipe.
        return Thread(target=guarded, name=THREAD_PREFIX + name, daemon=True)

    def _halt(self) -> None:
        self._stop.set()
        self._close_channels()

    def _close_channels(self) -> None:
        self._captured.close()
        for channel in self._consumers:
            channel.close()
