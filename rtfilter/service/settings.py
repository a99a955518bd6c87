"""The names and keys of the cameras in a settings file, as people type them."""

import re
from collections.abc import Mapping
from typing import Any

from rtfilter.live.config import ConfigError, has_controls

Table = Mapping[str, Any]

MOST_CAMERAS, LONGEST_NAME = 16, 64


def check_name(name: str) -> None:
    """Raise ConfigError unless a camera can have this name, which is also a part of its addresses."""
    if len(name) > LONGEST_NAME or has_controls(name) or "/" in name or not name.strip(". "):
        raise ConfigError("name", f"it must be up to {LONGEST_NAME} printable characters, without a slash")


def usual_key(key: str) -> str:
    """Return a key as its flag spells it, though it was typed in capitals, with underscores or with the dashes."""
    return re.sub(r"[_ ]", "-", key.strip().lower()).removeprefix("--")


def with_usual_keys(table: Table) -> dict[str, Any]:
    """Return a camera's table by its `usual_key`s, or raise ConfigError if two of its keys are the same one."""
    usual: dict[str, Any] = {}
    for key, value in table.items():
        if usual_key(key) in usual:
            raise ConfigError(key, "it is there twice")
        usual[usual_key(key)] = value
    return usual
