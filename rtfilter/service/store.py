"""Keep the settings file: read it, check it, and replace it in one step."""

import os
import re
import secrets
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit
from tomlkit.exceptions import InvalidCharInStringError, InvalidNumberError, TOMLKitError, UnexpectedCharError

from rtfilter.errors import RtfilterError
from rtfilter.service.editing import with_changes, with_line_ends_of, without_camera
from rtfilter.service.settings import MOST_CAMERAS, SettingError, Table, check_name, parse_camera, with_usual_keys

VERSION = 1
KEYS = ("version", "token", "cameras")
LARGEST_FILE = 1 << 20  # bytes
TOKEN_BYTES = 24
HEADING = "# The settings of `rtfilter serve`. A camera's keys are the long flags of `rtfilter live`.\n"
_QUOTES = 'All but a plain number, true or false goes in straight quotes, as in size = "720p"'
HINTS: dict[type, str] = {
    UnexpectedCharError: _QUOTES,
    InvalidNumberError: _QUOTES,
    InvalidCharInStringError: "A path with backslashes goes in single quotes",
}


class SettingsFileError(RtfilterError):
    """The file cannot be read or written, or has a mistake. It has been left as it is."""


class Contents(NamedTuple):
    """What the file says."""

    token: str
    cameras: dict[str, dict[str, Any]]


class Store:
    """One settings file. It is read afresh for every change."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()

    def prepare(self, first_cameras: Callable[[], dict[str, Table]]) -> Contents:
        """Read the file. If there is none, make one with these cameras, and give one that lacks a token its own."""
        version, token = f"version = {VERSION}\n", f'token = "{secrets.token_urlsafe(TOKEN_BYTES)}"\n'
        if not self.path.exists():
            text = HEADING + version + token
            for name, table in first_cameras().items():
                text = with_changes(text, name, table)
            return self._save(text)
        values = self._parsed(text := self._read())
        if "token" in values:
            return self.load()
        return self._save(with_line_ends_of(text, version * ("version" not in values) + token + text))

    def load(self) -> Contents:
        """Return what the file says, and make it private if an editor has left it open to others."""
        contents = self._checked(self._read())
        with suppress(OSError):  # it may be another user's, or on a read-only disk
            if os.name == "posix" and (found := self.path.stat()).st_mode & 0o077 and found.st_uid == os.getuid():
                self.path.chmod(found.st_mode & 0o700)
        return contents

    def stamp(self) -> tuple[int, int] | None:
        """Return something that changes whenever the file does."""
        try:
            found = self.path.stat()
        except OSError:
            return None
        return found.st_mtime_ns, found.st_size

    def change(self, name: str, changes: Table | None) -> Contents:
        """Change some of a camera's keys, adding it if need be, and save. None takes a key, or the camera, away.

        Raises SettingError if the result would be wrong.
        """
        present = self._checked(text := self._read())
        if changes is None:
            return self._save(without_camera(text, name)) if name in present.cameras else present
        check_name(name)
        if name not in present.cameras and len(present.cameras) >= MOST_CAMERAS:
            raise SettingError("name", f"there can be at most {MOST_CAMERAS} cameras")
        changed = present.cameras.get(name, {}) | dict(changes)
        parse_camera({key: value for key, value in changed.items() if value is not None})
        return self._save(with_changes(text, name, changes))

    def _read(self) -> str:
        try:
            with self.path.open("rb") as file:
                data = file.read(LARGEST_FILE + 1)
            if len(data) > LARGEST_FILE:
                raise SettingsFileError(f"{self.path} is over a megabyte, so it cannot be a settings file")
            is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))  # as Windows' PowerShell saves text
            return re.sub("\r(?!\n)", "\n", data.decode("utf-16" if is_wide else "utf-8-sig"))
        except OSError as error:
            raise SettingsFileError(f"cannot read {self.path}: {error.strerror}") from error
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise SettingsFileError(f"{self.path} is not UTF-8, as line {line} shows; save it so") from error

    def _parsed(self, text: str) -> dict[str, Any]:
        try:
            return tomlkit.parse(text).unwrap()
        except (TOMLKitError, ValueError, RecursionError) as error:
            hint = "That is a no-break space; type a plain one" if r"'\xa0'" in str(error) else HINTS.get(type(error))
            raise SettingsFileError(f"{self.path} has a mistake: {error}" + (f". {hint}" if hint else "")) from error

    def _checked(self, text: str) -> Contents:
        values, place = self._parsed(text), ""
        token, cameras = values.get("token"), values.get("cameras", {})
        try:
            if (version := values.get("version", VERSION)) not in (VERSION, str(VERSION)):
                raise SettingError("version", f"this rtfilter reads version {VERSION}, not {version!r}; upgrade it")
            if unknown := values.keys() - KEYS:
                raise SettingError(min(unknown), "there is no such key here; a camera's go under [cameras.NAME]")
            if not (isinstance(token, str) and token.isascii() and token.isprintable() and token.strip()):
                raise SettingError(
                    "token", "it must be ASCII text in quotes; without the line, the next start makes one"
                )
            if not (isinstance(cameras, dict) and all(isinstance(table, dict) for table in cameras.values())):
                raise SettingError("cameras", "each must be a table, such as [cameras.desk]")
            if len(cameras) > MOST_CAMERAS:
                raise SettingError("cameras", f"there can be at most {MOST_CAMERAS}")
            for name, table in cameras.items():
                place = f"cameras.{name}."
                check_name(name)
                cameras[name] = with_usual_keys(table)
                parse_camera(cameras[name])
        except SettingError as error:
            raise SettingsFileError(f"{self.path} has a mistake at {place}{error}") from error
        return Contents(token.strip(), cameras)

    def _save(self, text: str) -> Contents:
        """Replace the file in one step, with one that only its owner can read."""
        contents, path = self._checked(text), self.path.resolve()  # a link stays one
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor, temporary = tempfile.mkstemp(prefix=".rtfilter-", dir=path.parent)
            try:
                with os.fdopen(descriptor, "wb") as file:
                    file.write(text.encode())
                    file.flush()
                    os.fsync(descriptor)
                Path(temporary).replace(path)
            finally:
                Path(temporary).unlink(missing_ok=True)
        except OSError as error:
            raise SettingsFileError(f"cannot save {self.path}: {error.strerror}") from error
        return contents
