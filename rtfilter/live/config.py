"""Describe one camera, from flags or from a table of TOML or JSON. A field's class says what changing it restarts."""

import argparse
import difflib
import os
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rtfilter.errors import UsageError
from rtfilter.frames.yuv import Size
from rtfilter.live.addresses import shown
from rtfilter.live.destinations import PIPE_FORMATS, STANDARD_OUTPUT, Destination, Kind, parse_destination
from rtfilter.options import Option, option, options_of, values
from rtfilter.options.common import CodecConfig, FilterConfig, make_denoiser

DEMO = "demo"  # in a table, the source that needs no camera
DEFAULT_SIZE, DEFAULT_FPS = Size(1280, 720), 30.0  # of a camera; unasked, most give 640x480
RECORD_LIMIT, RECORD_SEGMENT_SECONDS = 10 * 10**9, 300.0  # hours of video, in files that are quick to search
ENCODER_KEYS = (*options_of(CodecConfig), "bitrate")  # which need an output that is encoded
TRUTHS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


class ConfigError(UsageError):
    """A setting is wrong. The message starts with its key."""

    def __init__(self, key: str, problem: object) -> None:
        super().__init__(f"{shown(key)}: {problem}")
        self.key: str = shown(key)


@dataclass(frozen=True)
class SourceConfig:
    """What to open, and how. A change reopens the source and the outputs."""

    source: str | None = None
    size: Size | None = option(
        None, "ask a camera for this (default: 1280x720); scale others to it", values.frame_size, "WxH"
    )
    fps: float | None = option(
        None, "ask a camera for this rate; assume it of others", lambda text: float(values.frame_rate(text)), "F"
    )
    rotate: int = option(0, "turn the picture clockwise", values.rotation, choices=(0, 90, 180, 270))
    audio: bool = option(True, "record the source's sound (default: yes)")
    verify_tls: bool = option(True, "refuse a server whose certificate cannot be trusted (default: yes)")


@dataclass(frozen=True)
class Controls:
    """What changes while the source plays. None leaves one of a camera's own controls as it is."""

    mirror: bool = option(False, "swap left and right, in all outputs")
    exposure: int | str | None = option(
        None,
        "a camera's exposure: on Windows in log2 seconds, such as -5; on Linux in 0.1 ms",
        values.control_value,
        "N|auto",
    )
    gain: int | None = option(None, "a camera's gain, in its own units", int, "N")
    mains_frequency: int | None = option(
        None, "of the lamps that a camera avoids flicker from; 0 is off", values.frequency, choices=(0, 50, 60)
    )


@dataclass(frozen=True)
class EncoderConfig(CodecConfig):
    """How to encode. A change reopens the outputs."""

    bitrate: int | None = option(
        None, "a ceiling, such as 500k (default: for a recording, the source's own)", values.bit_rate, "RATE"
    )
    segment: float | None = option(None, "cut recordings into files of this length", values.segment_length, "SECONDS")


@dataclass(frozen=True)
class OutputConfig(EncoderConfig):
    """Where the picture goes. A change reopens the outputs that it concerns."""

    output: tuple[str, ...] = option(
        (),
        "a file, an .m3u8 playlist, an rtsp://, rtmp:// or udp:// address, or - for a pipe; may be repeated",
        metavar="FILE|URL|-",
    )
    format: str | None = option(None, "of --output - (default: y4m)", values.word, choices=PIPE_FORMATS)
    keep: int | None = option(None, "keep only the newest N files of --segment", values.positive_integer, "N")
    overwrite: bool = option(False, "replace FILE if it exists")
    virtual_camera: bool = option(False, "offer the filtered video to Zoom, Meet or OBS as a camera")
    virtual_device: str | None = option(None, "which virtual camera (default: the first)", metavar="NAME")
    record: bool = False  # These two are settings of the service, which gives the third.
    record_limit: int = RECORD_LIMIT
    recording: str | None = None  # the path, to whose stem each segment adds its date

    @property
    def has_outputs(self) -> bool:
        return bool(self.output) or self.record

    @property
    def has_virtual_camera(self) -> bool:
        return self.virtual_camera or bool(self.virtual_device)

    def destinations(self) -> list[Destination]:
        try:
            named = [parse_destination(text, self.format or "y4m") for text in self.output]
        except UsageError as error:
            raise ConfigError("output", error) from error
        if self.record and self.recording:
            folder = str(Path(self.recording).parent)
            named.append(parse_destination(self.recording)._replace(name=folder, limit=self.record_limit))
        return named


@dataclass(frozen=True)
class CameraConfig(FilterConfig, OutputConfig, Controls, SourceConfig):
    """All that is set for one camera."""

    in_call: bool = False  # holds it open, where the system cannot tell who reads the virtual camera

    def check(self) -> None:
        """Raise UsageError if the settings cannot work together."""
        make_denoiser(self)
        outputs = self.destinations()
        is_encoded = any(each.container for each in outputs)
        needs = {
            "format": (STANDARD_OUTPUT in self.output, "--format is for --output -; any other's name gives its format"),
            **dict.fromkeys(ENCODER_KEYS, (is_encoded, "it is for an encoded --output, unlike Y4M")),
            "segment": (any(each.kind is Kind.FILE for each in outputs), "it cuts a recording; give --output FILE"),
            "keep": (bool(self.segment), "it counts the files of --segment; give that too"),
        }
        for key, (is_met, problem) in needs.items():
            if self.value_of(key) not in (None, ()) and not is_met:
                raise ConfigError(key, problem)
        places = [os.path.realpath(each.target) if each.is_local else each.target for each in outputs]
        for each, place in zip(outputs, places, strict=True):
            if places.count(place) > 1:
                raise ConfigError("output", f"it names {each.name} twice")
            with suppress(OSError):  # the source may be no file
                source = os.fstat(0) if self.source == "-" else os.stat(self.source or "")  # noqa: PTH116 ("" is none)
                if each.is_local and not self.segment and os.path.samestat(os.stat(place), source):  # noqa: PTH116
                    raise ConfigError("output", f"{each.name} is the source itself; record under another name")

    def value_of(self, key: str) -> Any:
        value = getattr(self, field_of(key))
        return not value if key in NEGATIONS else value


# The keys of a table. A service has no standard output, and so no format.
SETTINGS = {"source": Option(None, ""), **options_of(CameraConfig), "in-call": Option(False, "")}
SETTINGS |= {"record": Option(False, ""), "record-limit": Option(RECORD_LIMIT, "", values.byte_count)}
del SETTINGS["format"]
NEGATIONS = {f"no-{key}": key for key, each in SETTINGS.items() if each.default is True}
SETTINGS |= dict.fromkeys(NEGATIONS, Option(False, ""))


def field_of(key: str) -> str:
    return NEGATIONS.get(key, key).replace("-", "_")


def from_table(table: Mapping[str, Any]) -> CameraConfig:
    """Return the camera that a table describes, or raise ConfigError."""
    config, filter_keys = CameraConfig(), list(options_of(FilterConfig))
    for key in sorted(table, key=lambda key: filter_keys.index(key) if key in filter_keys else -1):
        if key not in SETTINGS:
            near = difflib.get_close_matches(key, SETTINGS, n=1)
            hint = f"perhaps you mean {near[0]}" if near else f"they are {', '.join(SETTINGS)}"
            raise ConfigError(key, f"there is no such setting; {hint}")
        try:
            value: Any = not _parsed(key, table[key]) if key in NEGATIONS else _parsed(key, table[key])
            config = replace(config, **{field_of(key): value})
            if key in filter_keys:
                make_denoiser(config)
        except (UsageError, ValueError, argparse.ArgumentTypeError) as error:
            is_secret = shown(table[key]) != table[key]
            raise ConfigError(key, f"it cannot be {shown(table[key])}" if is_secret else error) from error
    for key, opposite in NEGATIONS.items():
        if key in table and opposite in table and _parsed(key, table[key]) == _parsed(opposite, table[opposite]):
            raise ConfigError(key, f"{opposite} says the opposite; take one of them out")
    if config.source in ("-", ""):
        raise ConfigError("source", "it must be a camera's name or number, an address or a file")
    if STANDARD_OUTPUT in config.output:
        raise ConfigError("output", "a service has no standard output; read the camera's stream.ts")
    config.check()
    return replace(config, source=DEMO) if str(config.source).lower() == DEMO else config


def has_controls(text: str) -> bool:
    """Return whether text holds a control character or half of a pair. `isprintable` would refuse many emoji too."""
    return any(unicodedata.category(character) in ("Cc", "Cs") for character in text)


def _parsed(key: str, value: Any) -> Any:
    """Return a table's value as its flag would have been read."""
    default = SETTINGS[key].default
    if isinstance(default, bool):
        if (is_on := TRUTHS.get(str(value).strip().lower())) is None:
            raise ValueError("it must be true or false")
        return is_on
    if isinstance(default, tuple):
        return tuple(_parsed_one(key, each) for each in (value if isinstance(value, list) else [value]))
    return _parsed_one(key, value)


def _parsed_one(key: str, value: Any) -> Any:
    _, _, parse, form, choices = SETTINGS[key]
    if not isinstance(value, str | int | float) or isinstance(value, bool):
        raise ValueError("it must be text or a number" + (f" ({form})" if form else ""))
    text = value.strip() if isinstance(value, str) else str(value).removesuffix(".0")
    if has_controls(text):
        raise ValueError("it holds a character that cannot be printed; put a path with backslashes in single quotes")
    parsed = parse(os.path.expanduser(text) if key in ("source", "output", "dark") else text)  # noqa: PTH111 (it may be a URL)
    if choices and parsed not in choices:
        raise ValueError(f"it must be one of {', '.join(map(str, choices))}, not {text}")
    return parsed
