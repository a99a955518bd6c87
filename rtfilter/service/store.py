"""Keep the settings file: read it, check it, and save changes without losing the user's comments and edits."""

import os
import secrets
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs
import tomlkit
from tomlkit.exceptions import TOMLKitError

from rtfilter.errors import RtfilterError
from rtfilter.service.settings import MOST_CAMERAS, SettingError, Table, check_name, parse_camera

VERSION = 1
KEYS = ("version", "token", "cameras")
LARGEST_FILE = 1 << 20  # bytes
HEADING = "# The settings of `rtfilter serve`. A camera's keys are the long flags of `rtfilter live`.\n"


class SettingsFileError(RtfilterError):
    """The file cannot be read or written, or has a mistake. It has been left as it is."""


class Contents(NamedTuple):
    """What the file says."""

    token: str
    cameras: dict[str, dict[str, Any]]


def default_path() -> Path:
    return platformdirs.user_config_path("rtfilter", appauthor=False) / "settings.toml"


class Store:
    """One settings file. It is read afresh for every change."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()

    def prepare(self, first_cameras: Callable[[], dict[str, Table]]) -> Contents:
        """Read the file. If there is none, make one with these cameras, and give one that lacks a token its own."""
        exists = self.path.exists()
        document = self._read() if exists else tomlkit.parse(HEADING)
        if "token" in document:
            contents = self._checked(document)
            if os.name == "posix" and self.path.stat().st_uid == os.getuid():
                self.path.chmod(self.path.stat().st_mode & 0o700)  # it holds the token, and perhaps passwords
            return contents
        document.setdefault("version", VERSION)
        document["token"] = secrets.token_urlsafe(24)
        for name, table in () if exists else first_cameras().items():
            _cameras_in(document)[name] = table
        return self._save(document)

    def load(self) -> Contents:
        return self._checked(self._read())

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
        document = self._read()
        present = self._checked(document).cameras
        if changes is None:
            _cameras_in(document).pop(name, None)
            return self._save(document)
        check_name(name)
        if name not in present and len(present) >= MOST_CAMERAS:
            raise SettingError("name", f"there can be at most {MOST_CAMERAS} cameras")
        parse_camera(
            {key: value for key, value in (present.get(name, {}) | dict(changes)).items() if value is not None}
        )
        if name not in present:
            _cameras_in(document)[name] = {}
        table = _cameras_in(document)[name]
        for key, value in changes.items():
            if value is None:
                table.pop(key, None)
            elif key not in table or table[key] != value:
                table[key] = value
        return self._save(document)

    def _read(self) -> tomlkit.TOMLDocument:
        try:
            with self.path.open("rb") as file:
                data = file.read(LARGEST_FILE + 1)
            if len(data) > LARGEST_FILE:
                raise ValueError("it is over a megabyte")
            is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))  # as Windows' PowerShell saves text
            return tomlkit.parse(data.decode("utf-16" if is_wide else "utf-8-sig"))
        except OSError as error:
            raise SettingsFileError(f"cannot read {self.path}: {error.strerror}") from error
        except UnicodeError as error:
            raise SettingsFileError(f"{self.path} is not UTF-8; save it so") from error
        except (TOMLKitError, ValueError) as error:
            raise SettingsFileError(f"{self.path} has a mistake: {error}") from error

    def _checked(self, document: tomlkit.TOMLDocument) -> Contents:
        values, place = document.unwrap(), ""
        token, cameras = values.get("token"), values.get("cameras", {})
        try:
            if (version := values.get("version", VERSION)) != VERSION:
                raise SettingError("version", f"this rtfilter reads version {VERSION}, not {version!r}; upgrade it")
            if unknown := values.keys() - KEYS:
                raise SettingError(min(unknown), "there is no such key here; a camera's go under [cameras.NAME]")
            if not (isinstance(token, str) and token.isascii() and token.isprintable() and token.strip()):
                raise SettingError("token", "it must be ASCII text; take the line out, and a new one is made")
            if not (isinstance(cameras, dict) and all(isinstance(table, dict) for table in cameras.values())):
                raise SettingError("cameras", "each must be a table, such as [cameras.desk]")
            if len(cameras) > MOST_CAMERAS:
                raise SettingError("cameras", f"there can be at most {MOST_CAMERAS}")
            for name, table in cameras.items():
                place = f"cameras.{name}."
                check_name(name)
                parse_camera(table)
        except SettingError as error:
            raise SettingsFileError(f"{self.path} has a mistake at {place}{error}") from error
        return Contents(token, cameras)

    def _save(self, document: tomlkit.TOMLDocument) -> Contents:
        """Replace the file in one step, with one that only its owner can read."""
        text = tomlkit.dumps(document)
        contents, path = self._checked(tomlkit.parse(text)), self.path.resolve()  # a link stays one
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


def _cameras_in(document: tomlkit.TOMLDocument) -> Any:
    if "cameras" not in document:
        document["cameras"] = tomlkit.table(is_super_table=True)
    return document["cameras"]
