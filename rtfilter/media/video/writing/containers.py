"""List the video containers that can be written, by extension. PyAV is not imported here."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Container:
    """Describes one output container: its muxer, and the codecs to use in it."""

    muxer: str  # FFmpeg's name
    video_encoders: tuple[str, ...]  # the most widely playable first
    audio_encoder: str | None = None  # for audio that cannot be copied
    # The codecs that may be copied, for muxers that also accept audio that no player reads. None asks the muxer.
    playable_audio: frozenset[str] | None = None
    subtitle_encoder: str | None = None  # for text that cannot be copied
    playable_subtitles: frozenset[str] | None = None  # like `playable_audio`
    fixed_rate: bool = False  # whether it allows only a constant frame rate
    muxer_options: tuple[tuple[str, str], ...] = ()
    for_players: bool = False  # whether it is meant for phones and browsers, which take only 4:2:0 of up to 10 bits


_BROADCAST_AUDIO = frozenset({"mp2", "mp3", "ac3", "dts"})
_AVI_AUDIO = _BROADCAST_AUDIO | {"aac", "adpcm_ima_wav", "adpcm_ms"}
_AVI_AUDIO |= {"pcm_u8", "pcm_s16le", "pcm_s24le", "pcm_s32le", "pcm_f32le", "pcm_alaw", "pcm_mulaw"}
_NOTHING: frozenset[str] = frozenset()

_MP4 = Container(
    "mp4",
    ("libx264", "libx265", "libvpx-vp9"),
    "aac",
    frozenset({"aac", "mp3", "ac3", "eac3", "dts", "alac", "flac", "opus"}),
    "mov_text",
    for_players=True,
)
_TRANSPORT = Container(
    "mpegts",
    ("libx264", "libx265"),
    "aac",
    _BROADCAST_AUDIO | {"aac", "aac_latm", "eac3", "truehd", "opus"},
    playable_subtitles=frozenset({"dvb_subtitle", "dvb_teletext"}),
)
_BLU_RAY = replace(
    _TRANSPORT,
    audio_encoder="ac3",
    playable_audio=frozenset({"ac3", "eac3", "dts", "truehd", "pcm_bluray"}),
    playable_subtitles=frozenset({"hdmv_pgs_subtitle"}),
    muxer_options=(("mpegts_m2ts_mode", "1"),),
)
_PROGRAM = Container(
    "vob",
    ("mpeg2video",),
    "ac3",
    _BROADCAST_AUDIO | {"pcm_dvd"},
    playable_subtitles=frozenset({"dvd_subtitle"}),
    fixed_rate=True,
    muxer_options=(("preload", "100000"),),  # Microseconds. The muxer delays any stream that starts sooner.
)
_RAW_H264 = Container("h264", ("libx264",), None, _NOTHING, None, _NOTHING, fixed_rate=True)
_RAW_HEVC = replace(_RAW_H264, muxer="hevc", video_encoders=("libx265",))

CONTAINERS = {
    ".mp4": _MP4,
    ".m4v": _MP4,
    ".3gp": replace(_MP4, muxer="3gp", video_encoders=("libx264",), playable_audio=frozenset({"aac", "amr_nb"})),
    ".mov": Container("mov", ("libx264", "libx265", "prores_ks"), "aac", subtitle_encoder="mov_text"),
    ".mkv": Container("matroska", ("libx264", "libx265", "libvpx-vp9", "ffv1"), "aac", subtitle_encoder="ass"),
    ".webm": Container("webm", ("libvpx-vp9", "libsvtav1"), "libopus", subtitle_encoder="webvtt", for_players=True),
    ".avi": Container("avi", ("libx264",), "ac3", _AVI_AUDIO, playable_subtitles=_NOTHING, fixed_rate=True),
    ".flv": Container(
        "flv", ("libx264",), "aac", frozenset({"aac", "mp3"}), playable_subtitles=_NOTHING, for_players=True
    ),
    ".wmv": Container(
        "asf", ("wmv2",), "wmav2", frozenset({"wmav1", "wmav2", "wmapro", "mp3"}), playable_subtitles=_NOTHING
    ),
    ".nut": Container("nut", ("ffv1",), "flac"),
    ".ts": _TRANSPORT,
    ".mts": _BLU_RAY,
    ".m2ts": _BLU_RAY,
    ".mpg": _PROGRAM,
    ".mpeg": _PROGRAM,
    ".vob": _PROGRAM,
    ".264": _RAW_H264,
    ".h264": _RAW_H264,
    ".265": _RAW_HEVC,
    ".hevc": _RAW_HEVC,
}

_AT_ONCE = (("flush_packets", "1"),)
PIPE_CONTAINERS = {  # by the name that --format gives them
    "nut": replace(CONTAINERS[".nut"], muxer_options=_AT_ONCE),
    "matroska": replace(CONTAINERS[".mkv"], muxer_options=(*_AT_ONCE, ("allow_raw_vfw", "1"))),
}
