"""Read one camera's settings, whose keys are the long flags of `rtfilter live`, with the parser that reads those."""

import argparse
import difflib
import os
import re
import unicodedata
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
TRUTHS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)
_CREDENTIALS = re.compile(r"[^\s'\"]*:\S*@")  # of an address that lacks its scheme, or stands under a wrong key


class SettingError(UsageError):
    """A setting is wrong. The message starts with its key."""

    def __init__(self, key: str, problem: object) -> None:
        super().__init__(f"{key}: {_CREDENTIALS.sub('...@', str(problem))}")
        self.key = key


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(message.partition(": ")[2] or message)


_PARSER = _Parser(add_help=False, allow_abbrev=False)
add_camera_options(_PARSER)
_PARSER.add_argument("--source")
_PARSER.add_argument("--in-call", action="store_true")  # where the system cannot tell who reads the virtual camera
# A service has no standard output, and so no --format.
_ACTIONS = {flag[2:]: each for each in _PARSER._actions for flag in each.option_strings if flag != "--format"}


def check_name(name: str) -> None:
    """Raise SettingError unless a camera can have this name, which is also a part of its addresses."""
    if len(name) > LONGEST_NAME or _has_controls(name) or "/" in name or not name.strip(". "):
        raise SettingError("name", f"it must be up to {LONGEST_NAME} printable characters, without a slash")


def _has_controls(text: str) -> bool:
    """Return whether text holds a control character or half of a pair. `isprintable` would refuse many emoji too."""
    return any(unicodedata.category(character) in ("Cc", "Cs") for character in text)


def usual_key(key: str) -> str:
    """Return a key as its flag spells it, though it was typed in capitals, with underscores or with the dashes."""
    return re.sub(r"[_ ]", "-", key.strip().lower()).removeprefix("--")


def with_usual_keys(table: Table) -> dict[str, Any]:
    """Return a camera's table by its `usual_key`s, or raise SettingError if two of its keys are the same one."""
    usual: dict[str, Any] = {}
    for key, value in table.items():
        if usual_key(key) in usual:
            raise SettingError(key, "it is there twice")
        usual[usual_key(key)] = value
    return usual


def parse_camera(table: Table) -> argparse.Namespace:
    """Return the options that `live` would have for a table with usual keys, or raise SettingError."""
    options = _PARSER.parse_args([])
    for key in sorted(table, key=lambda key: FILTER_KEYS.index(key) if key in FILTER_KEYS else -1):
        if key not in _ACTIONS:
            near = difflib.get_close_matches(key, _ACTIONS, n=1)
            hint = f"perhaps you mean {near[0]}" if near else f"they are {', '.join(_ACTIONS)}"
            raise SettingError(key, f"there is no such setting; {hint}")
        try:
            _PARSER.parse_args(_words(key, table[key]), options)
            if key in FILTER_KEYS:
                make_denoiser(options)
        except UsageError as error:
            raise SettingError(key, str(error).replace(str(table[key]), str(shown(table[key])))) from error
    if options.verify_tls and options.no_verify_tls:
        raise SettingError("no-verify-tls", "verify-tls says the opposite; take one of them out")
    if options.source in ("-", ""):
        raise SettingError("source", "it must be a camera's name or number, an address or a file")
    try:
        destinations = [parse_destination(text) for text in options.output]
        if any(each.kind is Kind.PIPE for each in destinations):
            raise UsageError("a service has no standard output; read the camera's stream.ts")
        check_destinations(destinations, output_settings(options)._replace(overwrite=True), options.source)
    except UsageError as error:
        raise SettingError("output", in_terms_of_settings(str(error))) from error
    return options


def values_of(options: argparse.Namespace) -> dict[str, Any]:
    """Return all of a camera's settings by their keys, as they were read or by their defaults."""
    return {name.replace("_", "-"): value for name, value in vars(options).items()}


def in_terms_of_settings(message: str) -> str:
    """Return a message of `live` with the settings in place of the flags that it names."""

    def setting(flag: re.Match[str]) -> str:
        verb, key = flag.groups()
        if key not in _ACTIONS:
            return flag[0]
        return f"set {key}{' = true' if _ACTIONS[key].nargs == 0 else ''}" if verb else key

    return re.sub(r"(?<!\S)(pass )?--([a-z][a-z-]*)(?: \(in the settings: [^)]*\))?", setting, message)


def _words(key: str, value: Any) -> list[str]:
    """Return the words of a command line that say the same as one setting."""
    if _ACTIONS[key].nargs == 0:
        if (is_on := TRUTHS.get(str(value).strip().lower())) is None:
            raise UsageError("it must be true or false")
        opposite = key.removeprefix("no-") if key.startswith("no-") else f"no-{key}"
        return [f"--{key}"] if is_on else [f"--{opposite}"] * (opposite in _ACTIONS)
    values = value if key == "output" and isinstance(value, list) else [value]
    if not all(isinstance(each, str | int | float) and not isinstance(each, bool) for each in values):
        if key == "output":
            raise UsageError("it must be a list of text")
        form = _ACTIONS[key].metavar
        raise UsageError("it must be text or a number" + (f" ({form})" if form else ""))
    return [f"--{key}={_as_argument(key, each)}" for each in values]


def _as_argument(key: str, value: str | float) -> str:
    """Return a value as a shell would have passed it on."""
    text = str(value).strip() if isinstance(value, str) else str(value).removesuffix(".0")
    if _has_controls(text):
        raise UsageError("it holds a character that cannot be printed; put a path with backslashes in single quotes")
    if key == "source" and text.lower() == DEMO:
        return DEMO
    return os.path.expanduser(text) if key in ("source", "output") else text  # noqa: PTH111 (Path would change a URL)


def shown(value: Any) -> Any:
    """Return a setting's value with all that may be a password taken out of its addresses."""
    if isinstance(value, list):
        return list(map(shown, value))
    if not isinstance(value, str):
        return value
    if SCHEME.match(text := value.strip()):
        return safe_name(text) + "/..." * (safe_name(text) != text)
    return "...@" + value.rpartition("@")[2] if ":" in value.rpartition("@")[0] else value
