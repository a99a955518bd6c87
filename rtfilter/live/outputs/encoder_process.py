"""A program that encodes the `messages` on standard input into the file on standard output, until the input ends.

Its argument is the file's extension. Run it, never import it: it loads PyAV.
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
from av.video.reformatter import Colorspace

from rtfilter.errors import RtfilterError
from rtfilter.frames.av_frames import fill
from rtfilter.live.frames import SOUND_RATE, Sound
from rtfilter.live.messages import Opened, received
from rtfilter.media.pipes import standard_output
from rtfilter.media.video.stream import LIMITED_RANGE, Video, VideoProperties
from rtfilter.media.video.writing.containers import CONTAINERS, Container
from rtfilter.media.video.writing.other_streams import audio_bit_rate
from rtfilter.media.video.writing.writer import VideoWriter

TIME_BASE = Fraction(1, 90_000)
LARGEST_RATE_DENOMINATOR = 1001  # as in 30000/1001
SLIP_SECONDS = 0.03  # sound this far from its place is moved there; less would click more than it shows
LATEST_SOUND_SECONDS = 3.0  # behind the picture; then it is taken to be silence, so that the muxer need not wait


class SoundTrack:
    """One unbroken track: gaps become silence, and overlaps are cut."""

    def __init__(self, output: OutputContainer, encoder: str, channels: int) -> None:
        self._layout, self._channels = ("mono", "stereo")[channels - 1], channels
        stream = output.add_stream(encoder, SOUND_RATE, layout=self._layout, bit_rate=audio_bit_rate(channels))
        assert isinstance(stream, av.AudioStream)
        self._output, self._stream, self._written = output, stream, 0

    def write(self, sound: Sound) -> None:
        early = self._written - round(sound.time * SOUND_RATE)
        if abs(early) > SLIP_SECONDS * SOUND_RATE or not self._written:
            self.fill_until(sound.time)
            sound = sound._replace(samples=sound.samples[max(early, 0) :])
        self._encode(sound.samples)

    def fill_until(self, time: float) -> None:
        self._encode(np.zeros((max(round(time * SOUND_RATE) - self._written, 0), self._channels), np.int16))

    def finish(self) -> None:
        self._output.mux(self._stream.encode(None))

    def _encode(self, samples: Any) -> None:
        if len(samples):
            frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), "s16", self._layout)
            frame.sample_rate, frame.time_base, frame.pts = SOUND_RATE, Fraction(1, SOUND_RATE), self._written
            self._written += len(samples)
            self._output.mux(self._stream.encode(frame))


def encode(opened: Opened, messages: Iterator[Any], file: BinaryIO, container: Container) -> None:
    rate, tracks = Fraction(opened.fps).limit_denominator(LARGEST_RATE_DENOMINATOR), list[SoundTrack]()
    description = VideoProperties(
        *opened.size, "yuv420p", rate, TIME_BASE, color_range=LIMITED_RANGE, colorspace=Colorspace.ITU601
    )
    with av.open(file, "w", format=container.muxer) as output:

        def add_sound() -> None:
            if opened.sound_channels and container.audio_encoder:
                tracks.append(SoundTrack(output, container.audio_encoder, opened.sound_channels))

        writer = VideoWriter(
            output, container, Video("", description, iter(())), _ignore, live=True, add_streams=add_sound
        )
        for message in messages:
            if isinstance(message, Sound):
                for track in tracks:
                    track.write(message)
                continue
            (planes, time), frame = message, av.VideoFrame(*opened.size, "yuv420p")
            fill(frame, planes)
            frame.color_range, frame.colorspace = description.color_range, description.colorspace
            frame.pts, frame.duration, frame.time_base = round(time / TIME_BASE), round(1 / rate / TIME_BASE), TIME_BASE
            writer.write(frame)
            for track in tracks:
                track.fill_until(time - LATEST_SOUND_SECONDS)
        writer.finish()
        for track in tracks:
            track.finish()


def _ignore(warning: str) -> None:
    """Chroma resampled for an odd size, say, is nothing that a user can mend."""


def main(extension: str) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager signals both processes; ours ends the input
    messages = received(sys.stdin.buffer)
    opened, first = next(messages, None), next(messages, None)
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
