"""Encode once for several outputs in a child process, from the `messages` on standard input.

Run this module as a program, and never import it: it loads PyAV. On standard error, a line that starts with NOTICE is
for the user, and one with ENDED for the parent. After a failure, the last line says why.
"""

import io
import itertools
import os
import signal
import sys
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer

from rtfilter.errors import FAILED, RtfilterError
from rtfilter.frames.av_frames import fill
from rtfilter.frames.yuv import MATRIX_CODES
from rtfilter.live.frames import Sound
from rtfilter.live.memory import keep_free_memory
from rtfilter.live.messages import received
from rtfilter.live.sinks.encoder_setup import EncoderSetup
from rtfilter.live.sinks.muxers import Tee
from rtfilter.live.sinks.segments import segment_index
from rtfilter.live.sinks.sound_track import SoundTrack
from rtfilter.live.sinks.timeline import exact_rate
from rtfilter.media.video.stream import FULL_RANGE, LIMITED_RANGE, Video, VideoProperties
from rtfilter.media.video.writing.writer import VideoWriter

TIME_BASE = Fraction(1, 90_000)
MAX_SOUND_LAG_SECONDS = 3.0  # later sound is replaced by silence, so that the muxer need not wait for it


class Encoder:
    """The video and audio encoders, which pass their packets to `tee`."""

    def __init__(self, setup: EncoderSetup, holder: OutputContainer) -> None:
        """Open the encoders as streams of `holder`, from which the outputs copy theirs. No packet goes into it."""
        self._setup = setup
        self._segment = 0
        self._sound: SoundTrack | None = None
        self._properties = VideoProperties(
            *setup.size,
            "yuv420p",
            exact_rate(setup.fps),
            TIME_BASE,
            color_range=FULL_RANGE if setup.tags.full_range else LIMITED_RANGE,
            colorspace=MATRIX_CODES[setup.tags.matrix][0],
        )
        self.tee = Tee(setup, holder)
        container = setup.destinations[0].container
        assert container

        def add_sound() -> None:
            if setup.sound_channels and container.audio_encoder:
                self._sound = SoundTrack(holder, container.audio_encoder, setup.sound_channels, self.tee.add)

        self._writer = VideoWriter(
            holder,
            container,
            Video("", self._properties, iter(())),
            _ignore,
            codec=setup.settings.codec,
            crf=setup.settings.crf,
            pace="low delay" if setup.is_continuous else "real time",
            add_streams=add_sound,
            mux=self.tee.add,
        )

    def encode(self, messages: Iterator[Any]) -> None:
        """Encode the pictures and the sound until the messages end, or every output has."""
        for message in messages:
            if self.tee.has_ended:
                return
            if not isinstance(message, Sound):
                self._encode_picture(*message)
            elif self._sound:
                self._sound.write(message)
        self._writer.finish()
        if self._sound:
            self._sound.finish()

    def _encode_picture(self, planes: Any, time: float) -> None:
        properties, seconds = self._properties, self._setup.settings.segment
        frame = av.VideoFrame(properties.width, properties.height, properties.pixel_format)
        fill(frame, planes)
        frame.color_range, frame.colorspace = properties.color_range, properties.colorspace
        frame.time_base = TIME_BASE
        frame.pts, frame.duration = round(time / TIME_BASE), round(1 / properties.rate / TIME_BASE)
        last_segment, self._segment = self._segment, segment_index(time, seconds) if seconds else 0
        self._writer.write(frame, is_key=self._segment != last_segment)
        if self._sound:
            self._sound.fill_until(time - MAX_SOUND_LAG_SECONDS)


def _ignore(warning: str) -> None:
    """Discard a warning of the writer's, such as that chroma is resampled for an odd size: a user cannot act on it."""


def run(setup: EncoderSetup, messages: Iterator[Any]) -> None:
    """Encode the messages into the outputs. With none, only check that each output takes the settings."""
    with av.open(io.BytesIO(), "w", format="nut") as holder:
        try:
            encoder = Encoder(setup, holder)
            encoder.tee.check()
            if (first := next(messages, None)) is not None:
                with encoder.tee:
                    encoder.encode(itertools.chain([first], messages))
        except av.FFmpegError as error:
            if isinstance(error, OSError):  # such as a full disk
                raise RtfilterError(error.strerror) from error
            raise RtfilterError(f"the encoder does not take this size or frame rate ({error.strerror})") from error


def main() -> None:
    """Encode until the input ends. On a failure, exit with one line for the parent to show."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager signals the parent too, which ends our input
    keep_free_memory()
    messages, status = received(sys.stdin.buffer), 0
    try:
        if setup := next(messages, None):
            run(setup, messages)
    except RtfilterError as error:
        print(error, file=sys.stderr, flush=True)
        status = FAILED
    os._exit(status)  # an output's thread may be stuck


if __name__ == "__main__":
    main()
