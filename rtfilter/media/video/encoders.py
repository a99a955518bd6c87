"""Choose a near-transparent, widely playable encoder for a container and a kind of frame."""

from dataclasses import dataclass
from fractions import Fraction

import av
from av.codec.codec import UnknownCodecError
from av.codec.context import Flags
from av.container import OutputContainer

from rtfilter.errors import UsageError
from rtfilter.media.video.containers import Container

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
    "ffv1": {"level": "3"},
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
_RARELY_PLAYED_AS_RGB = ("libx265", "libvpx-vp9")
_NEED_WHOLE_CHROMA = ("libx264", "libx265")  # They refuse an odd size when chroma is subsampled.


@dataclass(frozen=True)
class Encoder:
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
        """Add a stream that takes frames stamped in units of `time_base`."""
        stream = output.add_stream(self.name, rate, dict(self.options), time_base=time_base)
        assert isinstance(stream, av.VideoStream)
        context = stream.codec_context
        context.width, context.height, context.pix_fmt = self.width, self.height, self.pixel_format
        context.thread_type = "AUTO"  # PyAV's default is slices, which are slower and compress less.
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
    interlaced: bool = False,
    live: bool = False,
) -> Encoder:
    """The container's first encoder that loses least of such frames. `live` trades file size for speed."""
    source = av.VideoFormat(pixel_format)
    names = [_video_encoder_named(codec)] if codec else list(container.video_encoders)
    if bit_depth(source) > 8 and not interlaced and "libx265" in names:
        names.sort(key=lambda name: name != "libx265")  # Hardware plays deep HEVC, but not deep H.264.
    offers = {name: _formats(name, container.muxer, width, height) or [source] for name in names}
    if interlaced:  # A few players read the field order from the container, but most only from the frames.
        keeping = {
            name: [each for each in offers[name] if name == "ffv1" or _codes_fields(name, each, height)]
            for name in names
        }
        offers = {name: formats for name, formats in keeping.items() if formats} or offers
    choices = [(name, nearest_format(source, formats)) for name, formats in offers.items()]
    # To stay 4:2:0, which plays everywhere, is worth a change of encoder; to stay 4:1:1, say, is not.
    concerns = slice(None if chroma_steps(source) == (2, 2) else -1)
    name, target = min(choices, key=lambda choice: _loss(source, choice[1])[concerns])

    options = _SETTINGS.get(name, {}) | (_LIVE_SETTINGS.get(name, {}) if live else {})
    if container.muxer == "avi":
        options["bf"] = "0"  # AVI has no timestamps to put reordered frames right.
    if crf is not None:
        options["crf"] = _checked_crf(name, crf)
    return Encoder(name, target.name, width, height, options)


def nearest_format(source: av.VideoFormat, formats: list[av.VideoFormat]) -> av.VideoFormat:
    """The format that loses least of `source`, and adds least to it."""
    return min(
        formats,
        key=lambda target: (
            _loss(source, target),
            target.name != source.name,
            target.is_rgb != source.is_rgb,
            target.name.startswith("yuvj") != source.name.startswith("yuvj"),
            target.bits_per_pixel,
        ),
    )


def bit_depth(pixel_format: av.VideoFormat) -> int:
    return max(component.bits for component in pixel_format.components)


def has_alpha(pixel_format: av.VideoFormat) -> bool:
    return any(component.is_alpha for component in pixel_format.components)


def chroma_steps(pixel_format: av.VideoFormat) -> tuple[int, int]:
    """How many pixels share a chroma sample, across and down."""
    return 4 // pixel_format.chroma_width(4), 4 // pixel_format.chroma_height(4)


def _loss(source: av.VideoFormat, target: av.VideoFormat) -> tuple[bool, bool, int, bool, bool]:
    """What a conversion costs, gravest first: colour, alpha, bits, chroma detail, a resampling."""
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
    """x264 needs whole rows of chroma in each field."""
    if name == "libx264":
        return height % (2 * chroma_steps(pixel_format)[1]) == 0
    return name in ("mpeg2video", "mpeg4", "prores_ks")


def _formats(name: str, muxer: str, width: int, height: int) -> list[av.VideoFormat]:
    formats = list(av.Codec(name, "w").video_formats or ())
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


def _video_encoder_named(codec: str) -> str:
    """FFmpeg's name for the encoder: "h264" gives "libx264"."""
    try:
        found = av.Codec(codec, "w")
    except UnknownCodecError:
        found = None
    if found is None or found.type != "video":
        raise UsageError(f"there is no video encoder {codec!r}; try h264, hevc, vp9, av1, prores_ks or ffv1")
    return found.name


def _checked_crf(name: str, crf: float) -> str:
    if name not in _MAX_CRF:
        raise UsageError(f"the {name} encoder has no CRF; leave out --crf, or choose another with --codec")
    if not 0 <= crf <= _MAX_CRF[name]:
        raise UsageError(f"--crf {crf:g} is out of range: {name} takes 0 to {_MAX_CRF[name]}")
    return f"{crf:g}"
