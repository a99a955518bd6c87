"""Code pictures and sound with FFmpeg, at a bit rate that stays under a ceiling."""

import io
from collections.abc import Callable
from fractions import Fraction

import av

from rtfilter.errors import UsageError
from rtfilter.frames.yuv import Yuv
from rtfilter.live.config import EncoderConfig
from rtfilter.live.conversion import to_av
from rtfilter.live.destinations import Destination
from rtfilter.live.outputs.packets import VIDEO
from rtfilter.live.outputs.sound_track import SoundTrack
from rtfilter.media.video.stream import Packet, Video, VideoProperties
from rtfilter.media.video.writing.containers import Container
from rtfilter.media.video.writing.writer import VideoWriter

TIME_BASE = Fraction(1, 90_000)
TRANSPORT_CODECS = ("h264", "hevc", "mpeg1video", "mpeg2video", "mpeg4")  # its muxer takes any, but no player then can
SOURCE_SHARE = 0.85  # of the source's bit rate is aimed at, which leaves room for the error of that figure
LEAST_BIT_RATE = 50_000  # is granted whatever the source has
BUFFER_SECONDS = 4  # of the rate may be spent at once, as on a key frame
HEADROOM = 8  # the source's rate may grow by this factor, as from day to night
REPAYING_SECONDS = 4.0  # bits that were spent beyond the source's are saved again within about this
FINEST_QUANTISER = "16"  # of x264 while it follows a rate: about its usual quality, past which bits are not spent


class Coder:
    """FFmpeg's encoders for the video and the sound, as the streams of `holder`. Their packets go to `emit`."""

    def __init__(
        self,
        container: Container,
        config: EncoderConfig,
        first: Yuv,
        rate: Fraction,
        emit: Callable[[Packet], None],
        *,
        channels: int = 0,
        low_delay: bool = True,
        source_rate: float | None = None,
    ) -> None:
        """The `source_rate` is the ceiling, unless the config sets one or asks for a quality."""
        self.holder = holder = av.open(io.BytesIO(), "w", format="nut")
        self.sound: SoundTrack | None = None
        self._emit, self._rate = emit, rate
        self._is_following = False
        self._debt = self._time = 0.0  # in bits, as of that time
        like = to_av(first)
        tags = {name: getattr(like, name) for name in ("color_range", "colorspace", "color_primaries", "color_trc")}

        def before_opening() -> None:
            self._video = holder.streams.video[0].codec_context
            self._video.options |= {"g": str(2**15), "forced-idr": "1"}  # key frames are asked for by the time
            if ceiling := config.bitrate:
                self._limit(ceiling)
            elif source_rate and config.crf is None and "crf" in self._video.options:
                self._is_following = self._video.name == "libx264"
                self._limit(round(_aim_for(source_rate)))
            if channels and container.audio_encoder:
                self.sound = SoundTrack(holder, container.audio_encoder, channels, emit)

        self._writer = VideoWriter(
            holder,
            container,
            Video("", VideoProperties(*first.size, "yuv420p", rate, TIME_BASE, **tags), iter(())),
            lambda _: None,  # its warnings are of what a file would have held
            codec=config.codec,
            crf=config.crf,
            pix_fmt=config.pix_fmt,
            options=dict(config.codec_option),
            pace="low delay" if low_delay else "real time",
            add_streams=before_opening,
            mux=self._count,
        )

    def write(self, picture: Yuv, time: float, *, is_key: bool, source_rate: float | None = None) -> None:
        if self._is_following and source_rate:
            aim = _aim_for(source_rate)
            self._debt = max(self._debt - aim * (time - self._time), 0)
            self._video.bit_rate, self._time = round(max(aim - self._debt / REPAYING_SECONDS, aim / 2)), time
        frame = to_av(picture)
        frame.time_base, frame.pts, frame.duration = (
            TIME_BASE,
            round(time / TIME_BASE),
            round(1 / self._rate / TIME_BASE),
        )
        self._writer.write(frame, is_key=is_key)

    def finish(self) -> None:
        self._writer.finish()
        if self.sound:
            self.sound.finish()

    def _limit(self, ceiling: int) -> None:
        options = self._video.options
        options |= {"maxrate": str(ceiling), "bufsize": str(BUFFER_SECONDS * ceiling)}
        if self._is_following:  # Later, PyAV can change only a constant rate, and x264 only to less than the first.
            options |= dict.fromkeys(("b", "maxrate"), str(HEADROOM * ceiling)) | {
                "qmin": FINEST_QUANTISER,
                "crf": "-1",
            }
        elif "b" in options:  # which for VP9 is the ceiling
            options |= {"b": str(ceiling), "qmax": "31"} if "qmax" in options else {"b": str(ceiling)}

    def _count(self, packet: Packet) -> None:
        self._debt += 8 * packet.size
        self._emit(packet)


def _aim_for(source_rate: float) -> float:
    """Return the bit rate of a recording of a source that has this one."""
    return max(SOURCE_SHARE * source_rate, LEAST_BIT_RATE)


def check_codec(destination: Destination, config: EncoderConfig, sample: Yuv) -> None:
    """Raise UsageError if the encoder refuses the settings, or the output cannot hold what that makes."""
    if container := destination.container:
        stream = Coder(container, config, sample, Fraction(25), lambda _: None).holder.streams[VIDEO]
        codec = stream.codec_context.codec.canonical_name
        muxer = "mpegts" if container.muxer in ("rtsp", "hls") else container.muxer
        with av.open(io.BytesIO(), "w", format=muxer) as trial:
            if codec not in (TRANSPORT_CODECS if muxer == "mpegts" else trial.supported_codecs):
                raise UsageError(f"{destination.name} cannot hold {codec}; choose another --codec")
