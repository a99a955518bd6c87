"""Write filtered frames as Y4M, which has one size and one frame rate for the whole stream."""

from fractions import Fraction
from typing import BinaryIO

from rtfilter.errors import RtfilterError
from rtfilter.frames.yuv import ColourTags
from rtfilter.live.conversion import to_yuv
from rtfilter.live.frames import Frame
from rtfilter.live.geometry import fit
from rtfilter.live.pipeline import SinkClosedError, Source
from rtfilter.media.y4m import Plane, Y4mHeader, Y4mWriter

TAGS = ColourTags()  # Y4M cannot name a matrix, and FFmpeg assumes BT.601
LARGEST_RATE_DENOMINATOR = 1001  # as in 30000/1001
LONGEST_GAP_SECONDS = 2.0  # an outage shows as a freeze, but an hour of it is not worth writing
JITTER_FRAMES = 1.5  # frames this early or late are written as they come, so that steady video does not stutter


class Y4mSink:
    """A sink that writes Y4M to a stream, at the size and rate that the source had at the start."""

    queue_size = 1  # a slow reader gets the newest frame
    close_timeout: float | None = 1.0  # a reader that has stopped reading must not hold up Ctrl-C

    def __init__(self, stream: BinaryIO, name: str, source: Source) -> None:
        rate = Fraction(source.fps).limit_denominator(LARGEST_RATE_DENOMINATOR)
        self._header = Y4mHeader.build(*source.size, rate, pixel_aspect=Fraction(1), full_range=False)
        self._stream = stream
        self._name = name
        self._size = source.size
        self._clock = FrameClock(source.fps) if source.is_live else None
        self._writer: Y4mWriter | None = None
        self._previous: tuple[Plane, ...] = ()

    def write(self, frame: Frame) -> None:
        """Write a frame. For a live source, skip it or first repeat the previous one, as the constant rate needs."""
        slots = self._clock.slots_until(frame.time) if self._clock else 1
        planes = to_yuv(fit(frame.filtered, self._size), TAGS).planes
        try:
            self._writer = self._writer or Y4mWriter(self._stream, self._header)
            for slot in range(1, slots + 1):
                self._writer.write(planes if slot == slots else self._previous)
        except BrokenPipeError as error:
            raise SinkClosedError from error
        except OSError as error:
            raise RtfilterError(f"cannot write to {self._name}: {error.strerror}") from error
        self._previous = planes

    def close(self) -> None:
        self._stream.close()


class FrameClock:
    """A converter from a live source's uneven timestamps to a constant rate, which keeps a recording in real time.

    A slot is the place of one frame in the recording.
    """

    def __init__(self, fps: float) -> None:
        self.slots = 0  # filled so far
        self._fps = fps
        self._next_slot_at: float | None = None

    def slots_until(self, moment: float) -> int:
        """Return how many slots to fill for a frame of this time: 0 skips it, and more than 1 fills a gap before it."""
        if self._next_slot_at is None:
            self._next_slot_at = moment
        self._next_slot_at = max(self._next_slot_at, moment - LONGEST_GAP_SECONDS)
        frames_late = (moment - self._next_slot_at) * self._fps
        slots = 1 if abs(frames_late) <= JITTER_FRAMES else max(0, 1 + int(frames_late))
        self._next_slot_at += slots / self._fps
        self.slots += slots
        return slots

    @property
    def offset(self) -> float:
        """The seconds by which the source's clock is ahead of the recording's."""
        return (self._next_slot_at or 0.0) - self.slots / self._fps
