"""Decide what a change through the API may do. It can name no file to read or write: only the settings file can."""

import os
import re
from typing import Any

from rtfilter.live.addresses import SCHEME
from rtfilter.live.sources.address import MAX_CAMERA_INDEX, list_cameras
from rtfilter.service.settings import DEMO, SettingError, Table, shown, with_usual_keys

NETWORK_SCHEMES = ("rtsp", "rtsps", "rtmp", "rtmps", "http", "https", "udp", "tcp", "rtp")
FILE_KEYS = ("segment", "keep", "overwrite")  # these decide which files are written and deleted
ONLY_IN_THE_FILE = "only the settings file can name a file, or say what becomes of one"
_VIRTUAL_DEVICE = re.compile(r"/dev/video\d+|[^/\\]*")


def checked_changes(changes: Table, present: Table) -> dict[str, Any]:
    """Return the changes with any value that a reply has shown put back as it is stored, or raise SettingError."""
    checked = {}
    for key, value in with_usual_keys(changes).items():
        if key in present and value == shown(present[key]):
            value = present[key]
        elif key == "output" and value is not None:
            value = _checked_outputs(value, present.get(key, []))
        elif value is not None:
            _check(key, value)
        checked[key] = value
    return checked


def _checked_outputs(outputs: Any, present: Any) -> list[Any]:
    """Return a list of outputs, of which those that are there already may be files."""
    stored, checked = list(present) if isinstance(present, list) else [present], []
    for each in outputs if isinstance(outputs, list) else [outputs]:
        if each in shown(stored):
            checked.append(stored.pop(shown(stored).index(each)))
        elif _is_address(each):
            checked.append(each)
        else:
            raise SettingError("output", f"it must be network addresses; {ONLY_IN_THE_FILE}")
    return checked


def _check(key: str, value: Any) -> None:
    if key in FILE_KEYS and value is not False:
        raise SettingError(key, ONLY_IN_THE_FILE)
    if key == "source" and not (str(value).lower() == DEMO or _is_address(value) or _is_camera(str(value).strip())):
        kinds = "a connected camera's name or number, or an address such as rtsp://camera/stream"
        raise SettingError(key, f"it must be {kinds}; {ONLY_IN_THE_FILE}")
    if key == "virtual-device" and not _VIRTUAL_DEVICE.fullmatch(str(value)):
        raise SettingError(key, ONLY_IN_THE_FILE)


def _is_address(value: Any) -> bool:
    scheme = SCHEME.match(value.strip()) if isinstance(value, str) else None
    return scheme is not None and scheme[1].lower() in NETWORK_SCHEMES and scheme[0].endswith("://")


def _is_camera(text: str) -> bool:
    if text.isdecimal():
        return len(text) < 4 and int(text) <= MAX_CAMERA_INDEX
    return (
        bool(text) and not os.path.lexists(text) and any(text.casefold() in c.name.casefold() for c in list_cameras())
    )
