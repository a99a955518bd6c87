"""Encode a recording in a child process, from the `messages` on standard input to the file on standard output.

The argument is the file's extension. Run this module as a program, and never import it: it loads PyAV.
"""

import itertools
import signal
import sys
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, BinaryIO

import av
import numpy as np
from av.container import OutputContainer

from rtfilter.errors import RtfilterError
from rtfilter.frames.av_frames import fill
from rtfilter.frames.yuv import MATRIX_CODES
from rtfilter.live.frames import SOUND_RATE, Sound
from rtfilter.live.messages import Opened, received
from rtfilter.media.pipes import standard_output
from rtfilter.media.video.stream import FULL_RANGE, LIMITED_RANGE, Video, VideoProperties
from rtfilter.media.video.writing.containers import CONTAINERS, Container
from rtfilter.media.video.writing.other_streams import audio_bit_rate
from rtfilter.media.video.writing.writer import VideoWriter

TIME_BASE = Fraction(1, 90_000)
LARGEST_RATE_DENOMINATOR = 1001  # as in 30000/1001
MAX_DRIFT_SECONDS = 0.03  # sound further from its timestamp is realigned; correcting less would only add clicks
MAX_SOUND_LAG_SECONDS = 3.0  # later sound is replaced by silence, so that the muxer need not wait for it


class SoundTrack:
    """An audio stream that is kept continuous: gaps become silence, and overlaps are cut."""

    def __init__(self, output: OutputContainer, encoder: str, channels: int) -> None:
        self._channels = channels
        self._layout = ("mono", "stereo")[channels - 1]
        stream = output.add_stream(encoder, SOUND_RATE, layout=self._layout, bit_rate=audio_bit_rate(channels))
        assert isinstance(stream, av.AudioStream)
        self._output = output
        self._stream = stream
        self._written = 0  # samples

    def write(self, sound: Sound) -> None:
        """Encode `sound`, first realigning the track if it has drifted from the timestamp."""
        overlap = self._written - round(sound.time * SOUND_RATE)
        if abs(overlap) > MAX_DRIFT_SECONDS * SOUND_RATE or not self._written:
            self.fill_until(sound.time)
            sound = sound._replace(samples=sound.samples[max(overlap, 0) :])
        self._encode(sound.samples)

    def fill_until(self, time: float) -> None:
        """Add silence up to `time`, if the track ends before that."""
        self._encode(np.zeros((max(round(time * SOUND_RATE) - self._written, 0), self._channels), np.int16))

    def finish(self) -> None:
        """Flush the encoder."""
        self._output.mux(self._stream.encode(None))

    def _encode(self, samples: Any) -> None:
        """Append samples to the track."""
        if len(samples):
            frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), "s16", self._layout)
            frame.sample_rate = SOUND_RATE
            frame.time_base = Fraction(1, SOUND_RATE)
            frame.pts = self._written
            self._written += len(samples)
            self._output.mux(self._stream.encode(frame))


def encode(opened: Opened, messages: Iterator[Any], file: BinaryIO, container: Container) -> None:
    """Encode the pictures and sound in `messages` into `file`, until the messages end."""
    rate = Fraction(opened.fps).limit_denominator(LARGEST_RATE_DENOMINATOR)
    tracks: list[SoundTrack] = []  # one, or none
    properties = VideoProperties(
        *opened.size,
        "yuv420p",
        rate,
        TIME_BASE,
        color_range=FULL_RANGE if opened.tags.full_range else LIMITED_RANGE,
        colorspace=MATRIX_CODES[opened.tags.matrix][0],
    )
    with av.open(file, "w", format=container.muxer) as output:

        def add_sound() -> None:
            if opened.sound_channels and container.audio_encoder:
                tracks.append(SoundTrack(output, container.audio_encoder, opened.sound_channels))

        writer = VideoWriter(
            output, container, Video("", properties, iter(())), _ignore, live=True, add_streams=add_sound
        )
        for message in messages:
            if isinstance(message, Sound):
                for track in tracks:
                    track.write(message)
                continue
            planes, time = message
            frame = av.VideoFrame(*opened.size, "yuv420p")
            fill(frame, planes)
            frame.color_range = properties.color_range
            frame.colorspace = properties.colorspace
            frame.pts = round(time / TIME_BASE)
            frame.duration = round(1 / rate / TIME_BASE)
            frame.time_base = TIME_BASE
            writer.write(frame)
            for track in tracks:
                track.fill_until(time - MAX_SOUND_LAG_SECONDS)
        writer.finish()
        for track in tracks:
            track.finish()


def _ignore(warning: str) -> None:
    """Discard a warning of the writer's, such as that chroma is resampled for an odd size: a user cannot act on it."""


def main(extension: str) -> None:
    """Encode until the input ends. On a failure, exit with one line for the parent to show."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager signals the parent too, which ends our input
    messages = received(sys.stdin.buffer)
    opened = next(messages, None)
    first = next(messages, None)
    if opened is None or first is None:
        return  # stopped before the first frame
    try:
        encode(opened, itertools.chain([first], messages), standard_output(), CONTAINERS[extension.lower()])
    except RtfilterError as error:
        sys.exit(str(error))
    except OSError as error:
        sys.exit(error.strerror)
    except av.FFmpegError as error:
        sys.exit(f"{extension} does not take this size or frame rate ({error.strerror}); try .mkv")


if __name__ == "__main__":
    main(sys.argv[1])
