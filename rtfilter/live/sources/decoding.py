"""Turn decoded pictures and sound into the pipeline's, and read a file or a pipe."""

import functools
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
from av.video.reformatter import VideoReformatter

from rtfilter.core.images import Image
from rtfilter.errors import RtfilterError
from rtfilter.frames.yuv import Size, Yuv
from rtfilter.live.clock import Clock
from rtfilter.live.conversion import from_av
from rtfilter.live.frames import SOUND_RATE, Frame, Signal, Sound
from rtfilter.live.geometry import fit, turned
from rtfilter.live.sources import Source
from rtfilter.media.video.reading.decoding import open_video
from rtfilter.media.video.stream import Packet, VideoSource

MOST_EARLY_SOUNDS = 500  # packets that wait for the first frame: some seconds


class PictureConverter:
    """A converter from one decoder's frames to pictures as a player shows them, at `size` if that is given."""

    def __init__(self, decoder: av.VideoCodecContext, aspect: Fraction | None, size: Size | None) -> None:
        """`aspect` is the container's, which holds until the coded video changes its own."""
        self._decoder, self._aspect, self._size = decoder, aspect, size
        self._first_coded: list[Fraction | None] = []
        self._scaler = VideoReformatter()

    def __call__(self, frame: av.VideoFrame, rotation: float) -> Yuv:
        coded = self._decoder.sample_aspect_ratio
        self._first_coded = self._first_coded or [coded]
        aspect = (self._aspect if [coded] == self._first_coded else None) or coded
        picture = turned(from_av(frame, aspect, self._scaler), -90 * round(rotation / 90))
        return fit(picture, self._size) if self._size else picture


class SoundDecoder:
    """A decoder from a track's packets to samples at SOUND_RATE, in mono or stereo."""

    def __init__(self, decoder: av.AudioCodecContext, source: Source) -> None:
        self.channels = 1 if decoder.layout.nb_channels == 1 else 2
        self._decoder = decoder
        self._warn = functools.cache(source.log.warning)
        self._name = source.name
        self._stamp = 0.0
        self._format: tuple[str, str, int] | None = None

    def __call__(self, packet: Packet, stamp: float | None) -> Iterator[tuple[Image, float]]:
        """Yield the packet's runs of samples with their stamps. A packet that has no stamp follows on from the last."""
        self._stamp = self._stamp if stamp is None else stamp
        try:
            frames = self._decoder.decode(packet)
        except av.FFmpegError:
            return self._warn("the sound of %s is damaged; what cannot be decoded is left out", self._name)
        for frame in frames:
            if self._format != (coming := (frame.format.name, frame.layout.name, frame.rate)):
                self._format = coming
                self._resampler = av.AudioResampler("s16", ("mono", "stereo")[self.channels - 1], SOUND_RATE)
            frame.pts = None
            for part in self._resampler.resample(frame):
                yield part.to_ndarray().reshape(-1, self.channels), self._stamp
                self._stamp += part.samples / SOUND_RATE


def is_predicted(codec: av.Codec) -> bool:
    """Return whether a codec codes frames from others, and so may be smaller than a clean recording of it."""
    return not codec.intra_only and codec.lossy


def read_file(source: Source, target: str) -> Generator[Frame | Sound]:
    """Yield all frames of a file or a pipe with their own times, or at the config's `fps` and without sound."""
    config = source.config
    file = VideoSource(source.name, target) if target == "pipe:0" else VideoSource.of_file(Path(target))
    try:
        with open_video(replace(file, name=source.name), functools.cache(source.log.warning)) as video:
            assert video.container and video.stream
            track, decoder = video.container.streams.best("audio"), video.stream.codec_context
            sound = None
            if config.audio and not config.fps and isinstance(track, av.AudioStream) and track.codec_context:
                sound = SoundDecoder(track.codec_context, source)
            bit_rate = (video.stream.bit_rate or video.container.bit_rate) if is_predicted(decoder.codec) else None
            fps = config.fps or float(video.properties.rate)
            signal = Signal(fps, False, sound.channels if sound else 0, bit_rate or None)
            convert, clock = PictureConverter(decoder, video.properties.pixel_aspect, config.size), Clock(1 / fps)
            count, packets = 0, deque[Packet](maxlen=MOST_EARLY_SOUNDS)
            for item in video.items:
                if isinstance(item, av.VideoFrame):
                    time = count / fps if config.fps else clock.tick(item.time)
                    yield Frame(convert(item, item.rotation), time, signal)
                    count += 1
                elif track and item.stream_index == track.index:
                    packets.append(item)
                while packets and count and sound:
                    packet = packets.popleft()
                    runs = sound(packet, None if packet.pts is None else float(packet.pts * packet.time_base))
                    yield from (Sound(samples, clock.time_of(stamp)) for samples, stamp in runs)
    except RtfilterError as error:
        cause = getattr(error.__cause__, "strerror", None) or error
        raise RtfilterError(f"{cause}. Check that it is a video and that you have permission to read it") from None
