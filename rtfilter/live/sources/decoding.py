"""From a video's frames and packets to the pictures and sounds of a live run. It loads PyAV."""

from collections.abc import Iterator
from fractions import Fraction

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from rtfilter.live.frames import SOUND_RATE, BgrImage, Sound
from rtfilter.media.request import Warn
from rtfilter.media.video.stream import Packet, Video


class Painter:
    """Frames as a player shows them: upright, and with square pixels."""

    def __init__(self, video: Video) -> None:
        assert video.stream
        self._decoder, self._reformatter = video.stream.codec_context, VideoReformatter()
        self._stated, self._first_coded = video.properties.pixel_aspect, self._decoder.sample_aspect_ratio

    def __call__(self, frame: av.VideoFrame) -> BgrImage:
        coded = self._decoder.sample_aspect_ratio  # the container's word counts until the video itself changes it
        aspect = (self._stated if coded == self._first_coded else coded) or Fraction(1)
        width = frame.width if aspect == 1 else max(2, 2 * round(frame.width * aspect / 2))
        image = self._reformatter.reformat(frame, width, frame.height, "bgr24").to_ndarray()
        return np.ascontiguousarray(np.rot90(image, round(frame.rotation / 90)))


class Listener:
    """The main sound track, in mono or stereo."""

    def __init__(self, video: Video, warn: Warn) -> None:
        best = video.container.streams.best("audio") if video.container else None
        self._stream = best if isinstance(best, av.AudioStream) and best.codec_context else None
        self.channels = 0 if self._stream is None else 1 if self._stream.channels == 1 else 2
        self._warn, self._name = warn, video.name
        self._setup: tuple[str, str, int] | None = None

    def __call__(self, packet: Packet, channels: int) -> Iterator[Sound]:
        """On the video's clock."""
        if not (channels and self._stream and packet.stream_index == self._stream.index):
            return
        try:
            frames = self._stream.decode(packet)
        except av.FFmpegError:
            return self._warn(f"the sound of {self._name} is damaged; what cannot be decoded is left out")
        for frame in frames:
            if self._setup != (setup := (frame.format.name, frame.layout.name, frame.rate)):
                self._setup = setup
                self._resampler = av.AudioResampler("s16", ("mono", "stereo")[channels - 1], SOUND_RATE)
            frame.time_base = self._stream.time_base or Fraction(1, frame.rate)
            for part in self._resampler.resample(frame):
                if part.time is not None:
                    yield Sound(part.to_ndarray().reshape(-1, channels), part.time)
