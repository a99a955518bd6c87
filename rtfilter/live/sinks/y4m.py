"""Write filtered frames as Y4M, which has one size and one frame rate for the whole stream."""

from collections.abc import Iterable
from fractions import Fraction
from typing import BinaryIO

from rtfilter.errors import RtfilterError
from rtfilter.frames.yuv import ColourTags
from rtfilter.live.conversion import to_yuv
from rtfilter.live.frames import Frame
from rtfilter.live.geometry import fit
from rtfilter.live.pipeline import SinkClosedError, Source, recording_queue_size
from rtfilter.live.sinks.segments import Segments, create
from rtfilter.live.sinks.timeline import TimedPlanes, Timeline, exact_rate
from rtfilter.media.y4m import Y4mHeader, Y4mWriter

TAGS = ColourTags()  # Y4M cannot name a matrix, and FFmpeg assumes BT.601


class Y4mSink:
    """A sink that writes Y4M to a pipe, at the size and rate that the source had at the start."""

    queue_size = 1  # a slow reader gets the newest frame
    close_timeout: float | None = 1.0  # a reader that has stopped reading must not hold up Ctrl-C

    def __init__(self, stream: BinaryIO | None, name: str, source: Source, *, continuous: bool = True) -> None:
        rate = exact_rate(source.fps)
        self._header = Y4mHeader.build(*source.size, rate, pixel_aspect=Fraction(1), full_range=False)
        self._stream = stream
        self._name = name
        self._size = source.size
        self._timeline = Timeline(source, continuous=continuous)
        self._writer: Y4mWriter | None = None

    def write(self, frame: Frame) -> None:
        self._write_all(self._timeline.add(frame, to_yuv(fit(frame.filtered, self._size), TAGS).planes))

    def idle(self) -> None:
        self._write_all(self._timeline.repeats())

    def close(self) -> None:
        if self._stream:
            self._stream.close()

    def _write_all(self, pictures: Iterable[TimedPlanes]) -> None:
        try:
            for picture in pictures:
                self._write_one(picture)
        except BrokenPipeError as error:
            raise SinkClosedError from error
        except OSError as error:
            raise RtfilterError(f"cannot write to {self._name}: {error.strerror}") from error

    def _write_one(self, picture: TimedPlanes) -> None:
        assert self._stream
        self._writer = self._writer or Y4mWriter(self._stream, self._header)
        self._writer.write(picture.planes)


class Y4mRecording(Y4mSink):
    """A Y4M sink for a file, or for its segments. Unlike one for a pipe, it queues frames, and a stop waits for it."""

    close_timeout: float | None = None

    def __init__(self, file: BinaryIO | Segments, name: str, source: Source) -> None:
        self._segments = file if isinstance(file, Segments) else None
        super().__init__(None if isinstance(file, Segments) else file, name, source, continuous=bool(self._segments))
        self.queue_size = recording_queue_size(source)

    def _write_one(self, picture: TimedPlanes) -> None:
        if self._segments and self._segments.is_due(picture.time):
            self.close()
            self._stream, self._writer = create(self._segments.start(picture.time), overwrite=True), None
        super()._write_one(picture)
