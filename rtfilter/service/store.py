"""Keep the settings file: read it, check it, and replace it in one step."""

import ctypes
import os
import re
import secrets
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs
import tomlkit
from tomlkit.exceptions import InvalidCharInStringError, InvalidNumberError, TOMLKitError, UnexpectedCharError

from rtfilter.errors import RtfilterError
from rtfilter.live.config import ConfigError, from_table, has_controls
from rtfilter.service.editing import renamed, with_changes, with_line_ends_of, without_camera
from rtfilter.service.settings import MOST_CAMERAS, Table, check_name, with_usual_keys

VERSION = 1
KEYS = ("version", "token", "recordings", "cameras")
LARGEST_FILE = 1 << 20  # bytes
TOKEN_BYTES = 24
AT_FDCWD, RENAME_EXCHANGE = -100, 2  # from Linux's headers
HEADING = "# The settings of `rtfilter serve`. A camera's keys are the long flags of `rtfilter live`.\n"
_QUOTES = 'All but a plain number, true or false goes in straight quotes, as in size = "720p"'
HINTS: dict[type, str] = {
    UnexpectedCharError: _QUOTES,
    InvalidNumberError: _QUOTES,
    InvalidCharInStringError: "A path with backslashes goes in single quotes",
}


class SettingsFileError(RtfilterError):
    """The file cannot be read or written, or has a mistake. It has been left as it is."""


class _EditedError(Exception):
    """The user has saved the file since it was read."""


class Contents(NamedTuple):
    """What the file says."""

    token: str
    cameras: dict[str, dict[str, Any]]
    recordings: Path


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
            return self._save(text, None)
        values = self._parsed(text := self.read())
        if "token" in values:
            return self.load()
        return self._save(with_line_ends_of(text, version * ("version" not in values) + token + text), text)

    def load(self) -> Contents:
        """Return what the file says, and make it private if an editor has left it open to others."""
        contents = self._checked(self.read())
        with suppress(OSError):  # it may be another user's, or on a read-only disk
            if os.name == "posix" and (found := self.path.stat()).st_mode & 0o077 and found.st_uid == os.getuid():
                self.path.chmod(found.st_mode & 0o700)
        return contents

    def token(self) -> str | None:
        """Return the file's token if its own line is right, whatever mistakes the others have."""
        with suppress(SettingsFileError):
            line = re.search(r"^[ \t]*token[ \t]*=.*", self.read(), re.MULTILINE)
            token = self._parsed(line[0].strip())["token"] if line else None
            return str(token).strip() if _is_token(token) else None
        return None

    def change(self, name: str, edit: Callable[[Table | None], Table | None], new_name: str | None = None) -> Contents:
        """Change a camera, adding it if need be, and save. Raise ConfigError if the result would be wrong.

        `edit` is given its table, and returns the keys to change. None takes a key, or the camera, away. If the user
        saves the file meanwhile, the change is made again on that. With a `new_name`, the camera is renamed too.
        """
        while True:
            present = self._checked(text := self.read())
            if (changes := edit(table := present.cameras.get(name))) is not None:
                check_name(name)
                if table is None and len(present.cameras) >= MOST_CAMERAS:
                    raise ConfigError("name", f"there can be at most {MOST_CAMERAS} cameras")
                from_table({key: value for key, value in {**(table or {}), **changes}.items() if value is not None})
            changed = without_camera(text, name) if changes is None else with_changes(text, name, changes)
            if new_name is not None and new_name != name:
                check_name(new_name)
                if new_name in present.cameras:
                    raise ConfigError("name", "there is a camera of that name already")
                changed = renamed(changed, name, new_name)
            with suppress(_EditedError):
                return self._save(changed, text)

    def read(self, path: Path | None = None) -> str:
        try:
            with (path or self.path).open("rb") as file:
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
                raise ConfigError("version", f"this rtfilter reads version {VERSION}, not {version!r}; upgrade it")
            if unknown := values.keys() - KEYS:
                raise ConfigError(min(unknown), "there is no such key here; a camera's go under [cameras.NAME]")
            if not _is_token(token):
                raise ConfigError(
                    "token", "it must be ASCII text in quotes; without the line, the next start makes one"
                )
            folder = values.get("recordings", str(platformdirs.user_videos_path() / "rtfilter"))
            if not (isinstance(folder, str) and folder.strip()) or has_controls(folder):
                raise ConfigError(
                    "recordings", "it must be a folder's path; one with backslashes goes in single quotes"
                )
            if not (isinstance(cameras, dict) and all(isinstance(table, dict) for table in cameras.values())):
                raise ConfigError("cameras", "each must be a table, such as [cameras.desk]")
            if len(cameras) > MOST_CAMERAS:
                raise ConfigError("cameras", f"there can be at most {MOST_CAMERAS}")
            for name, table in cameras.items():
                place = f"cameras.{name}."
                check_name(name)
                cameras[name] = with_usual_keys(table)
                from_table(cameras[name])
        except ConfigError as error:
            raise SettingsFileError(f"{self.path} has a mistake at {place}{error}") from error
        return Contents(str(token).strip(), cameras, self.path.parent / os.path.expanduser(folder.strip()))  # noqa: PTH111 (it never raises)

    def _save(self, text: str, earlier: str | None) -> Contents:
        """Replace the file in one step, with one that only its owner can read, unless it no longer holds `earlier`."""
        contents, path = self._checked(text), self.path.resolve()  # a link stays one
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor, temporary = tempfile.mkstemp(prefix=".rtfilter-", dir=path.parent)
            try:
                with os.fdopen(descriptor, "wb") as file:
                    file.write(text.encode())
                    file.flush()
                    os.fsync(descriptor)
                if earlier is not None and self.read() != earlier:
                    raise _EditedError
                if not _exchanged(temporary, path):
                    Path(temporary).replace(path)
                elif self.read(Path(temporary)) != earlier:  # in the instant since the last look
                    _exchanged(temporary, path)
                    raise _EditedError
            finally:
                Path(temporary).unlink(missing_ok=True)
        except OSError as error:
            raise SettingsFileError(f"cannot save {self.path}: {error.strerror}") from error
        return contents


def _is_token(value: object) -> bool:
    return isinstance(value, str) and value.isascii() and value.isprintable() and bool(value.strip())


def _exchanged(first: str, second: Path) -> bool:
    """Swap two files in one step, which leaves what was replaced to be looked at. Return whether the system can."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return swap is not None and not swap(AT_FDCWD, os.fsencode(first), AT_FDCWD, os.fsencode(second), RENAME_EXCHANGE)
