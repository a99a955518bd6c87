"""Choose a widely playable video encoder for a container, and give it options for near-transparent quality and HDR."""

import functools
import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import av
from av.codec.codec import UnknownCodecError
from av.codec.context import Flags
from av.container import OutputContainer

from rtfilter.errors import UsageError
from rtfilter.media.video.stream import BT2020, HLG, PQ, VideoProperties, bit_depth, chroma_steps, has_alpha
from rtfilter.media.video.writing.containers import Container

Pace = Literal["offline", "real time", "low delay"]  # the last is real time too, and holds no frame back
_Formats = dict[str, list[av.VideoFormat]]  # by the encoder's name

_BEST_QUANTISER = {"qmin": "2", "qmax": "2", "b": "10M"}  # For encoders with no CRF; they insist on a rate too.
# Each CRF is about where that encoder's own artefacts stop being visible.
_SETTINGS = {
    "libx264": {"crf": "17", "preset": "fast"},
    "libx264rgb": {"crf": "17", "preset": "fast"},
    "libx265": {"crf": "18", "preset": "fast", "x265-params": "log-level=none"},
    "libvpx-vp9": {"crf": "18", "b": "0", "cpu-used": "4", "row-mt": "1"},
    "libvpx": {"crf": "6", "b": "200M", "auto-alt-ref": "0"},
    "libsvtav1": {"crf": "20"},
    "prores_ks": {},
    "ffv1": {"level": "3", "g": "1"},  # Archives ask for key frames alone, so that damage cannot spread.
    # "experimental" allows frame rates that are not television's.
    **dict.fromkeys(("mpeg1video", "mpeg2video"), _BEST_QUANTISER | {"strict": "experimental"}),
    **dict.fromkeys(("mpeg4", "mjpeg", "wmv2"), _BEST_QUANTISER),
}
_MAX_CRF = {"libx264": 51, "libx264rgb": 51, "libx265": 51, "libvpx-vp9": 63, "libvpx": 63, "libsvtav1": 63}
_LIVE_SETTINGS = {
    "libx264": {"preset": "veryfast"},
    "libx265": {"preset": "ultrafast"},
    "libvpx-vp9": {"deadline": "realtime", "cpu-used": "8"},
}
_LOW_DELAY_SETTINGS = {  # A key frame that is asked for must be one at which a file can begin.
    "libx264": {"tune": "zerolatency", "forced-idr": "1"},
    "libx265": {"tune": "zerolatency", "forced-idr": "1", "x265-params": "log-level=none:open-gop=0"},
    "libvpx-vp9": {"lag-in-frames": "0"},
    "libsvtav1": {"svtav1-params": "pred-struct=1"},
}
_RARELY_PLAYED_AS_RGB = ("libx265", "libvpx-vp9")
_NEED_WHOLE_CHROMA = ("libx264", "libx265")  # They refuse an odd size when chroma is subsampled.
_PLAYERS_CODECS = ("h264", "hevc", "vp8", "vp9", "av1")  # Whoever names another does not have phones in mind.
_PLAYERS_FORMATS = ("yuv420p", "yuvj420p", "yuva420p", "yuv420p10le")
_HARDWARE = 0b11 << 18  # FFmpeg's capabilities for an encoder that is in hardware, wholly or in part

# SMPTE ST 2086's units, which x264 and x265 take.
CHROMATICITY_UNITS = 50_000
LUMINANCE_UNITS = 10_000
# x265 writes Dolby Vision only under a ceiling on the bit rate. This one, in kbit/s, is high enough not to bind.
DOLBY_VISION_MAX_KBITS = 160_000


@dataclass(frozen=True)
class Encoder:
    """A chosen video encoder, with the pixel format, frame size and options to open it with."""

    name: str
    pixel_format: str
    width: int
    height: int
    options: dict[str, str]

    @property
    def limited_range(self) -> bool:
        """Whether the format has no way to say that a picture uses the full range."""
        return self.name in ("mpeg1video", "mpeg2video", "wmv2") or self.name.startswith("prores")

    @property
    def codes_fields(self) -> bool:
        """Whether the encoder has an interlaced mode that takes this size."""
        return _codes_fields(self.name, av.VideoFormat(self.pixel_format), self.height)

    @property
    def needs_fixed_rate(self) -> bool:
        """Whether the stream states its frame rate by its time base."""
        return self.name in ("mpeg1video", "mpeg2video")

    def add_stream(self, output: OutputContainer, rate: Fraction, time_base: Fraction) -> av.VideoStream:
        """Add a stream with this encoder to `output`, for frames whose timestamps count units of `time_base`."""
        stream = output.add_stream(self.name, rate, dict(self.options), time_base=time_base)
        assert isinstance(stream, av.VideoStream)
        context = stream.codec_context
        context.width = self.width
        context.height = self.height
        context.pix_fmt = self.pixel_format
        context.thread_type = "SLICE" if self.options.get("tune") == "zerolatency" else "AUTO"  # Slices compress less.
        context.flags |= Flags.frame_duration
        if context.codec.canonical_name == "hevc" and output.format.name in ("mp4", "mov"):
            context.codec_tag = "hvc1"  # Apple's players refuse the default tag.
        return stream


def choose_encoder(
    container: Container,
    pixel_format: str,
    width: int,
    height: int,
    *,
    codec: str | None = None,
    crf: float | None = None,
    pix_fmt: str | None = None,
    interlaced: bool = False,
    pace: Pace = "offline",
) -> Encoder:
    """Return the encoder, of those that the container lists, that loses least of such frames; the first wins a tie.

    `codec` names the encoder instead, and `pix_fmt` the pixel format. A quicker `pace` gives larger files.
    """
    source = av.VideoFormat(pixel_format)
    names = [_resolve_encoder_name(codec)] if codec else list(container.video_encoders)
    if pix_fmt:
        source = _resolve_pixel_format(pix_fmt)
    if bit_depth(source) > 8 and not interlaced and "libx265" in names:
        names.sort(key=lambda name: name != "libx265")  # Hardware plays deep HEVC, but not deep H.264.
    formats_by_encoder = {name: _usable_formats(name, container.muxer, width, height) or [source] for name in names}
    if pix_fmt:
        formats_by_encoder = {name: [source] for name in names if source.name in _names(formats_by_encoder[name])}
        if not formats_by_encoder:
            offered = dict.fromkeys(_names(_usable_formats(names[0], container.muxer, width, height)))
            raise UsageError(
                f"--pix-fmt {pix_fmt} cannot be written at {width}x{height} by {' or '.join(names)}; choose another "
                f"--codec, or one of {' '.join(offered)}"
            )
    elif container.for_players:
        formats_by_encoder = _narrowed(formats_by_encoder, _suits_players)
    if interlaced:  # A few players read the field order from the container, but most only from the frames.
        formats_by_encoder = _narrowed(
            formats_by_encoder, lambda name, each: name == "ffv1" or _codes_fields(name, each, height)
        )
    choices = [(name, nearest_format(source, formats)) for name, formats in formats_by_encoder.items()]
    # Avoiding chroma upsampling, the last criterion, is worth another encoder only for 4:2:0, which plays everywhere.
    criteria = slice(None if chroma_steps(source) == (2, 2) else -1)
    name, target = min(choices, key=lambda choice: _conversion_loss(source, choice[1])[criteria])

    options = _SETTINGS.get(name, {}) | (_LIVE_SETTINGS.get(name, {}) if pace != "offline" else {})
    if pace == "low delay":
        options |= _LOW_DELAY_SETTINGS.get(name, {})
    if container.muxer == "avi":
        options["bf"] = "0"  # AVI has no timestamps to put reordered frames right.
    if crf is not None:
        options["crf"] = _checked_crf(name, crf)
    return Encoder(name, target.name, width, height, options)


def _narrowed(formats_by_encoder: _Formats, suits: Callable[[str, av.VideoFormat], bool]) -> _Formats:
    """Return the encoders and their formats that suit, or all of them if none does."""
    suited = {name: [each for each in formats if suits(name, each)] for name, formats in formats_by_encoder.items()}
    return {name: formats for name, formats in suited.items() if formats} or formats_by_encoder


def _suits_players(name: str, pixel_format: av.VideoFormat) -> bool:
    return av.Codec(name, "w").canonical_name in _PLAYERS_CODECS and pixel_format.name in _PLAYERS_FORMATS


def _names(formats: list[av.VideoFormat]) -> list[str]:
    return [each.name for each in formats]


def nearest_format(source: av.VideoFormat, formats: list[av.VideoFormat]) -> av.VideoFormat:
    """Return the pixel format in `formats` that loses least of `source`, and among those the most similar."""
    return min(
        formats,
        key=lambda target: (
            _conversion_loss(source, target),
            target.name != source.name,
            target.is_rgb != source.is_rgb,
            target.name.startswith("yuvj") != source.name.startswith("yuvj"),
            target.bits_per_pixel,
        ),
    )


def _conversion_loss(source: av.VideoFormat, target: av.VideoFormat) -> tuple[bool, bool, int, bool, bool]:
    """Return a sort key for what a conversion loses: colour, alpha, bits, chroma detail, then any chroma resampling."""
    is_colour = len(source.components) > 2
    steps = list(zip(chroma_steps(source), chroma_steps(target), strict=True))
    return (
        target.has_palette or (is_colour and len(target.components) <= 2),
        has_alpha(source) and not has_alpha(target),
        max(bit_depth(source) - bit_depth(target), 0),
        is_colour and any(after > before for before, after in steps),
        is_colour and any(after != before for before, after in steps),
    )


def _codes_fields(name: str, pixel_format: av.VideoFormat, height: int) -> bool:
    """Return whether the encoder can code such frames as interlaced. x264 needs whole chroma rows in each field."""
    if name == "libx264":
        return height % (2 * chroma_steps(pixel_format)[1]) == 0
    return name in ("mpeg2video", "mpeg4", "prores_ks")


def _usable_formats(name: str, muxer: str, width: int, height: int) -> list[av.VideoFormat]:
    """Return the encoder's pixel formats that work at this size and in this container, and that players show."""
    formats = [each for each in av.Codec(name, "w").video_formats or () if each.components]  # not in a card's memory
    if name == "libx265":  # It lists alpha formats that few builds can write and few players show.
        formats = [each for each in formats if not has_alpha(each)]
    if name == "libvpx-vp9":  # Its alpha travels beside the frames, where MP4 has no room, and is standard for 4:2:0.
        formats = [each for each in formats if not has_alpha(each) or (each.name == "yuva420p" and muxer != "mp4")]
    if name == "mjpeg":  # JPEG has the full range.
        formats = [each for each in formats if each.name.startswith("yuvj")]
    if name in _RARELY_PLAYED_AS_RGB:
        formats = [each for each in formats if not each.is_rgb]
    if name in _NEED_WHOLE_CHROMA:
        formats = [each for each in formats if not (width % chroma_steps(each)[0] or height % chroma_steps(each)[1])]
    return formats


def _resolve_encoder_name(codec: str) -> str:
    """Return FFmpeg's name for a video encoder, such as "libx264" for "h264", or raise UsageError."""
    try:
        found = av.Codec(codec, "w")
    except UnknownCodecError:
        found = None
    if found is None or found.type != "video":
        raise UsageError(f"there is no video encoder {codec!r}; try h264, hevc, vp9, av1, prores_ks or ffv1")
    if found.capabilities & _HARDWARE and not _opens(found.name):
        raise UsageError(f"{found.name} finds no hardware, or no driver for it; try --codec {found.canonical_name}")
    return found.name


@functools.cache
def _opens(name: str) -> bool:
    """Return whether an encoder opens for an ordinary video."""
    trial = av.CodecContext.create(name, "w")
    assert isinstance(trial, av.VideoCodecContext)
    usual = nearest_format(av.VideoFormat("yuv420p"), _usable_formats(name, "", 640, 360) or [av.VideoFormat("nv12")])
    trial.width, trial.height, trial.pix_fmt, trial.time_base = 640, 360, usual.name, Fraction(1, 25)
    with suppress(av.FFmpegError):
        trial.open()
    return trial.is_open


def _resolve_pixel_format(name: str) -> av.VideoFormat:
    """Return the pixel format of this name, or raise UsageError."""
    try:
        return av.VideoFormat(name)
    except ValueError:
        raise UsageError(f"there is no pixel format {name!r}; try yuv420p, yuv422p10le or yuv444p") from None


def _checked_crf(name: str, crf: float) -> str:
    """Return the CRF as an option's value, or raise UsageError if the encoder does not take it."""
    if name not in _MAX_CRF:
        raise UsageError(f"the {name} encoder has no CRF; leave out --crf, or choose another with --codec")
    if not 0 <= crf <= _MAX_CRF[name]:
        raise UsageError(f"--crf {crf:g} is out of range: {name} takes 0 to {_MAX_CRF[name]}")
    return f"{crf:g}"


def with_hdr_options(encoder: str, muxer: str, options: dict[str, str], video: VideoProperties) -> dict[str, str]:
    """Return `options` with the video's HDR metadata added, in the encoder's own syntax.

    FFmpeg's encoders normally take it from a field that PyAV cannot set.
    """
    if encoder == "libsvtav1":
        parameters = {"mastering-display": _mastering_display(video, 1, 1), "content-light": _light_level(video)}
        return _with_parameters(options, "svtav1-params", parameters)
    display = _mastering_display(video)
    light = _light_level(video)
    if encoder == "libx264":
        return _with_parameters(options, "x264-params", {"mastering-display": display, "cll": light})
    if encoder != "libx265":
        return options
    parameters = {"master-display": display, "max-cll": light}
    if has_writable_dolby_vision(video) and muxer in ("mp4", "matroska"):  # Others lack the box that announces it.
        options = options | {"dolbyvision": "1"}
        parameters |= dict.fromkeys(("vbv-maxrate", "vbv-bufsize"), str(DOLBY_VISION_MAX_KBITS))
    if "A53_CC" in video.side_data:
        options = options | {"a53cc": "1"}
    return _with_parameters(options, "x265-params", parameters)


def has_writable_dolby_vision(video: VideoProperties) -> bool:
    """Return whether the video has Dolby Vision profile 8 (over HLG or HDR10), the only one that can be written."""
    is_hdr = video.color_trc == HLG or (video.color_trc == PQ and _mastering_display(video) is not None)
    is_main_10 = video.pixel_format == "yuv420p10le" and video.color_primaries == BT2020
    return "DOVI_METADATA" in video.side_data and is_hdr and is_main_10


def _with_parameters(options: dict[str, str], key: str, parameters: dict[str, str | None]) -> dict[str, str]:
    """Return `options` with the parameters that have a value appended to the colon-separated list under `key`."""
    parts = [options.get(key), *(f"{name}={value}" for name, value in parameters.items() if value)]
    return options | {key: ":".join(filter(None, parts))} if any(parts) else options


def _mastering_display(
    video: VideoProperties, colour_units: int = CHROMATICITY_UNITS, light_units: int = LUMINANCE_UNITS
) -> str | None:
    """Return the mastering display's primaries, white point and luminance as an encoder's parameter, if it has them."""
    data = video.side_data.get("MASTERING_DISPLAY_METADATA")
    if not data:
        return None
    # AVMasteringDisplayMetadata: ratios for x and y of R, G, B and white, and least and most light; then two flags.
    *terms, has_primaries, has_luminance = struct.unpack_from("22i", data)
    if not (has_primaries and has_luminance and all(terms[1::2])):
        return None
    ratios = [numerator / denominator for numerator, denominator in zip(terms[::2], terms[1::2], strict=True)]
    rx, ry, gx, gy, bx, by, wx, wy = (_format_in_units(ratio, colour_units) for ratio in ratios[:8])
    min_luminance, max_luminance = (_format_in_units(ratio, light_units) for ratio in ratios[8:])
    return f"G({gx},{gy})B({bx},{by})R({rx},{ry})WP({wx},{wy})L({max_luminance},{min_luminance})"


def _format_in_units(ratio: float, units: int) -> str:
    return f"{ratio:.5f}" if units == 1 else str(round(ratio * units))


def _light_level(video: VideoProperties) -> str | None:
    """Return the content light level as "MaxCLL,MaxFALL", if the video has one."""
    data = video.side_data.get("CONTENT_LIGHT_LEVEL")
    return "{},{}".format(*struct.unpack_from("2I", data)) if data else None
