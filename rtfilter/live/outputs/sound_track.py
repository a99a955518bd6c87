"""Encode the sound of a live output."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.container import OutputContainer

from rtfilter.live.frames import SOUND_RATE, Sound
from rtfilter.media.video.stream import Packet
from rtfilter.media.video.writing.other_streams import audio_bit_rate

MAX_DRIFT_SECONDS = 0.03  # sound further from its timestamp is realigned; correcting less would only add clicks


class SoundTrack:
    """An audio stream that is kept continuous: gaps become silence, and overlaps are cut."""

    def __init__(self, output: OutputContainer, encoder: str, channels: int, mux: Callable[[Packet], None]) -> None:
        self._channels = channels
        self._layout = ("mono", "stereo")[channels - 1]
        stream = output.add_stream(encoder, SOUND_RATE, layout=self._layout, bit_rate=audio_bit_rate(channels))
        assert isinstance(stream, av.AudioStream)
        self._mux = mux
        self._stream = stream
        self._written = 0  # samples

    def write(self, sound: Sound) -> None:
        """Encode `sound`, first realigning the track if it has drifted from the timestamp."""
        overlap = self._written - round(sound.time * SOUND_RATE)
        if abs(overlap) > MAX_DRIFT_SECONDS * SOUND_RATE or not self._written:
            self.fill_until(sound.time)
            sound = sound._replace(samples=sound.samples[max(overlap, 0) :])
        self._encode(sound.samples[:, [0, -1][: self._channels]])  # a camera may come back with other channels

    def fill_until(self, time: float) -> None:
        """Add silence up to `time`, if the track ends before that."""
        while (missing := round(time * SOUND_RATE) - self._written) > 0:
            self._encode(np.zeros((min(missing, SOUND_RATE), self._channels), np.int16))

    def finish(self) -> None:
        """Flush the encoder."""
        self._send(None)

    def _encode(self, samples: Any) -> None:
        """Append samples to the track."""
        if len(samples):
            frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples).reshape(1, -1), "s16", self._layout)
            frame.sample_rate = SOUND_RATE
            frame.time_base = Fraction(1, SOUND_RATE)
            frame.pts = self._written
            self._written += len(samples)
            self._send(frame)

    def _send(self, frame: av.AudioFrame | None) -> None:
        for packet in self._stream.encode(frame):
            self._mux(packet)
