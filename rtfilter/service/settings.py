"""Read one camera's settings, whose keys are the long flags of `rtfilter live`, with the parser that reads those."""

import argparse
from collections.abc import Mapping
from typing import Any, NoReturn

from rtfilter.errors import UsageError
from rtfilter.live.addresses import SCHEME, safe_name
from rtfilter.live.sinks.destinations import Kind, check_destinations, parse_destination
from rtfilter.options.common import make_denoiser
from rtfilter.options.live import add_camera_options, output_settings

Table = Mapping[str, Any]

DEMO = "demo"  # the source that needs no camera
MOST_CAMERAS, LONGEST_NAME = 16, 64
# Each of these is checked together with the keys that it depends on, so that an error can name it.
FILTER_KEYS = ("method", "strength", "brighten", "deflicker", "estimate-every", "threads", "model", "sigma", "window")


class SettingError(UsageError):
    """A setting is wrong. The message starts with its key."""

    def __init__(self, key: str, problem: object) -> None:
        super().__init__(f"{key}: {problem}")
        self.key = key


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(message.partition(": ")[2] or message)


_PARSER = _Parser(add_help=False, allow_abbrev=False)
add_camera_options(_PARSER)
_PARSER.add_argument("--source")
_PARSER.add_argument("--in-call", action="store_true")  # where the system cannot tell who reads the virtual camera
DEFAULTS = {name.replace("_", "-"): value for name, value in vars(_PARSER.parse_args([])).items() if name != "format"}


def check_name(name: str) -> None:
    """Raise SettingError unless a camera can have this name, which is also a part of its addresses."""
    if not (0 < len(name) <= LONGEST_NAME and name.isprintable()) or "/" in name or not name.strip(". "):
        raise SettingError("name", f"it must be up to {LONGEST_NAME} printable characters, without a slash")


def parse_camera(table: Table) -> argparse.Namespace:
    """Return a camera's options as `live` would have them, or raise SettingError."""
    options = _PARSER.parse_args([])
    for key in sorted(table, key=lambda key: FILTER_KEYS.index(key) if key in FILTER_KEYS else -1):
        if key not in DEFAULTS:
            raise SettingError(key, f"there is no such setting; they are {', '.join(DEFAULTS)}")
        try:
            _PARSER.parse_args(_words(key, table[key]), options)
            if key in FILTER_KEYS:
                make_denoiser(options)
        except UsageError as error:
            raise SettingError(key, error) from error
    if options.source == "-":
        raise SettingError("source", "a service has no standard input")
    try:
        destinations = [parse_destination(text) for text in options.output]
        if any(each.kind is Kind.PIPE for each in destinations):
            raise UsageError("a service has no standard output; read the camera's stream.ts")
        check_destinations(destinations, output_settings(options)._replace(overwrite=True), options.source)
    except UsageError as error:
        raise SettingError("output", error) from error
    return options


def _words(key: str, value: Any) -> list[str]:
    """Return the words of a command line that say the same as one setting."""
    if isinstance(DEFAULTS[key], bool):
        if not isinstance(value, bool):
            raise UsageError("it must be true or false")
        return [f"--{key}"] * value
    values = value if key == "output" and isinstance(value, list) else [value]
    if not all(isinstance(each, str | int | float) and not isinstance(each, bool) for each in values):
        raise UsageError("it must be text or a number" if key != "output" else "it must be a list of text")
    if not all(str(each).isprintable() for each in values):
        raise UsageError("it holds a character that cannot be printed")
    return [f"--{key}={each}" for each in values]


def shown(value: Any) -> Any:
    """Return a setting's value with all that may be a password taken out of its addresses."""
    if isinstance(value, list):
        return list(map(shown, value))
    if not isinstance(value, str):
        return value
    if SCHEME.match(value):
        return safe_name(value) + "/..." * (safe_name(value) != value)
    return "...@" + value.rpartition("@")[2] if ":" in value.rpartition("@")[0] else value
