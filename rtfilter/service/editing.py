"""Change the text of a settings file, leaving the user's comments, spelling and layout as they are."""

import re
from contextlib import suppress
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Comment, InlineTable, Null, Whitespace
from tomlkit.items import Table as Section

from rtfilter.service.settings import Table, usual_key


def with_changes(text: str, name: str, changes: Table) -> str:
    """Return the text with some of a camera's keys changed, adding it if need be. None takes a key away."""
    document = tomlkit.parse(text)
    if isinstance(cameras := document.get("cameras", {}), InlineTable):
        cameras.setdefault(name, {})
    elif name not in cameras:  # as text, which is right after dotted keys too
        document = tomlkit.parse(f"{text.rstrip()}\n\n[cameras.{tomlkit.key(name).as_string()}]\n")
    table = document.get("cameras", {})[name]
    as_typed, after = {usual_key(key): key for key in table}, _take_last_comments(table)
    for usual, value in changes.items():
        key = as_typed.get(usual, usual)
        if value is None:
            table.pop(key, None)
        elif key not in table or table[key] != value:
            table[key] = value
    if after:
        table.value.body.append((None, Whitespace(after)))
    return with_line_ends_of(text, tomlkit.dumps(document))


def without_camera(text: str, name: str) -> str:
    """Return the text without a camera's table, but with the comments after it, which may be about the next."""
    document = tomlkit.parse(text)
    cameras: Any = document["cameras"]
    after = _take_last_comments(cameras[name])
    body = cameras.value.body if isinstance(cameras, Section) else []
    place = next((index for index, (key, _) in enumerate(body) if key and key.key == name), None)
    del cameras[name]
    if place is not None and after.strip() and isinstance(body[place][1], Null):
        body[place] = None, Whitespace(after)
    return tomlkit.dumps(document)


def renamed(text: str, name: str, new_name: str) -> str:
    """Return the text with another name for a camera. One that has a heading of its own keeps its place."""
    table = tomlkit.parse(text).unwrap()["cameras"][name]
    for line in re.finditer(r"^[ \t]*(\[.*?\])(?=[ \t]*(#.*)?\r?$)", text, re.MULTILINE):
        with suppress(TOMLKitError):
            if tomlkit.parse(line[1]).unwrap() == {"cameras": {name: {}}}:
                return f"{text[: line.start(1)]}[cameras.{tomlkit.key(new_name).as_string()}]{text[line.end(1) :]}"
    return with_changes(without_camera(text, name), new_name, table)


def with_line_ends_of(original: str, text: str) -> str:
    return re.sub(r"\r?\n", "\r\n", text) if "\r\n" in original else text


def _take_last_comments(table: Any) -> str:
    """Remove and return the comments and empty lines after a table's last key. tomlkit counts them as its own."""
    taken = ""
    while isinstance(table, Section) and table.value.body and isinstance(table.value.body[-1][1], Comment | Whitespace):
        taken = table.value.body.pop()[1].as_string() + taken
    return taken
