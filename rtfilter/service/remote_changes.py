"""Decide what a change through the API may do. It can name no file to read or write: only the settings file can."""

import os
import re
import secrets
from hmac import digest
from typing import Any

from rtfilter.live.addresses import SCHEME, shown
from rtfilter.live.config import DEMO, ENCODER_KEYS, NEGATIONS, ConfigError, from_table
from rtfilter.live.sources.devices import MAX_CAMERA_INDEX, list_cameras
from rtfilter.service.masking import completed
from rtfilter.service.settings import Table, with_usual_keys

NETWORK_SCHEMES = ("rtsp", "rtsps", "rtmp", "rtmps", "http", "https", "udp", "tcp", "rtp")
# These decide which files are read, written and deleted. An encoder's own options can name any.
FILE_KEYS = ("segment", "keep", "overwrite", "dark", "codec-option")
ONLY_IN_THE_FILE = "only the settings file can name a file, or say what becomes of one"
OPPOSITES = NEGATIONS | {key: negation for negation, key in NEGATIONS.items()}
_LACKS_SCHEME = re.compile(r".*@|\d+(\.\d+){3}|[\w.-]+:\d+|[\w-]+(\.[\w-]+)+/")
_OUTPUT_KEY = secrets.token_bytes()  # so that an output's id tells nothing of its password
_VIRTUAL_DEVICE = re.compile(r"/dev/video\d+|[^/\\]*")


def checked_changes(changes: Table, present: Table, *, replacing: bool = False) -> dict[str, Any]:
    """Return the changes with any value that a reply has shown put back as it is stored, or raise ConfigError.

    `replacing` also takes away what they do not name, but for what only the file can set.
    """
    checked = dict.fromkeys(key for key in present if not _is_the_files(key, present[key])) if replacing else {}
    changes, stored = with_usual_keys(changes), _listed(present.get("output"))
    if "user" in changes or "password" in changes:
        source, user, password = changes.get("source"), changes.pop("user", None) or "", changes.pop("password", None)
        if not (isinstance(source, str) and isinstance(user, str) and isinstance(password, str | None)):
            raise ConfigError("user", "it and the password must be text, and come with a source")
        changes["source"] = completed(source, user, password, present.get("source"))
    if "method" in changes:
        changes = _unsuited(changes["method"], present) | changes
    if replacing and "output" not in changes:
        changes["output"] = [shown(each) for each in stored if not _is_address(each)]
    for key, value in changes.items():
        if key in present and value == shown(present[key]):
            value = present[key]
        elif key == "output":
            value = _checked_outputs(_listed(value), stored) or None
        elif _is_the_files(key, value) or _is_the_files(key, present.get(key)):
            raise ConfigError(key, ONLY_IN_THE_FILE)
        elif key == "source" and value is not None and not (_is_address(value) or _is_camera(str(value).strip())):
            if _LACKS_SCHEME.match(str(value).strip()):
                raise ConfigError(key, "the address has no scheme; start it with rtsp:// or http://")
            kinds = "a connected camera's name or number, or an address such as rtsp://camera/stream"
            raise ConfigError(key, f"it must be {kinds}; {ONLY_IN_THE_FILE}")
        elif key in OPPOSITES and OPPOSITES[key] not in changes:
            checked[OPPOSITES[key]] = None
        checked[key] = value
    return checked


def output_id(address: str) -> str:
    """Return the name by which the API removes an output. Its address may look just like another's."""
    return digest(_OUTPUT_KEY, address.strip().encode(), "sha256").hex()[:16]


def with_output(present: Table, address: object) -> dict[str, Any]:
    """Return the change that adds an output to a server, or raise ConfigError."""
    if not _is_address(address):
        raise ConfigError("output", "it must be a server's address, such as rtsp://host/path or rtmp://host/app/key")
    return {"output": [*_listed(present.get("output")), str(address).strip()]}


def without_output(present: Table, unwanted: str) -> dict[str, Any]:
    """Return the change that takes away the output to a server with this id, and with the last one its settings."""
    left = [each for each in _listed(present.get("output")) if not (_is_address(each) and output_id(each) == unwanted)]
    return {"output": left} if left else dict.fromkeys(("output", *ENCODER_KEYS))


def _unsuited(method: object, present: Table) -> dict[str, None]:
    """Return the change that takes away what the file has for its old method, and a new one would refuse."""
    unsuited: dict[str, None] = {}
    for key, dependents in (("window", ()), ("model", ("sigma",))):
        try:
            from_table({"method": method} | {name: present[name] for name in present.keys() & {key}})
        except ConfigError:
            unsuited |= dict.fromkeys((key, *dependents))
    return unsuited


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list) else [] if value is None else [value]


def _is_the_files(key: str, value: Any) -> bool:
    """Return whether a setting is one that the API may neither make nor unmake."""
    if key == "virtual-device":
        return not _VIRTUAL_DEVICE.fullmatch(str(value))
    return key in FILE_KEYS and value is not None and value is not False


def _checked_outputs(outputs: list[Any], stored: list[Any]) -> list[Any]:
    """Return a list of outputs, whose files must be those that are there already."""
    checked, changed = [], []
    for each in outputs:
        is_kept = each in shown(stored)
        checked.append(stored.pop(shown(stored).index(each)) if is_kept else each)
        changed += [each] * (not is_kept)
    if any(each in outputs for each in shown(stored)):
        raise ConfigError("output", "two of them look alike; give the whole address of the one that stays")
    if not all(map(_is_address, changed + stored)):
        raise ConfigError("output", f"only network addresses can be added and taken away; {ONLY_IN_THE_FILE}")
    return checked


def _is_address(value: Any) -> bool:
    scheme = SCHEME.match(value.strip()) if isinstance(value, str) else None
    return scheme is not None and scheme[1].lower() in NETWORK_SCHEMES and scheme[0].endswith("://")


def _is_camera(text: str) -> bool:
    if text.lower() == DEMO:
        return True
    if text.isdecimal():
        return len(text) < 4 and int(text) <= MAX_CAMERA_INDEX
    return (
        bool(text) and not os.path.lexists(text) and any(text.casefold() in c.name.casefold() for c in list_cameras())
    )
