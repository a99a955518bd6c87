"""Start the service at login: by a systemd user unit, a LaunchAgent, or a script in Windows' Startup folder."""

import os
import plistlib
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rtfilter.errors import RtfilterError

MARK = "Made by `rtfilter autostart on`"  # a file without it is the user's own, and is never touched
AGENT, UNIT = "rtfilter.serve", "rtfilter.service"
KEEP_DRIVER = """To keep the virtual camera's driver across a reboot, run:
  echo v4l2loopback | sudo tee /etc/modules-load.d/rtfilter.conf
  echo 'options v4l2loopback devices=1 exclusive_caps=1 card_label=rtfilter' | sudo tee /etc/modprobe.d/rtfilter.conf
On a server, to start it at boot with nobody logged in, run:
  sudo loginctl enable-linger "$USER\""""


LOG = "Library/Logs/rtfilter.log"
OWN_PERMISSION = (
    f"macOS asks once more for the camera, since a terminal's permission does not count. Messages go to ~/{LOG}"
)


class Entry(NamedTuple):
    """What starts a command at login on this system."""

    path: Path
    content: bytes
    start_now: str  # how to start it without logging in again
    stop_now: str
    link: Path | None = None  # to `path`, by which systemd knows that the unit is enabled


def entry_for(arguments: Sequence[str]) -> Entry:
    """Return the entry that runs `rtfilter serve` with these arguments."""
    command = [sys.executable, "-P", "-m", "rtfilter", "serve", "--no-browser", *arguments]
    if sys.platform == "darwin":
        agent = {"Label": AGENT, "ProgramArguments": command, "RunAtLoad": True, "KeepAlive": {"SuccessfulExit": False}}
        agent |= {"ProcessType": "Interactive", "StandardErrorPath": str(Path.home() / LOG)}  # or it is slow and silent
        path = Path.home() / f"Library/LaunchAgents/{AGENT}.plist"
        start = f"launchctl load ~/{path.relative_to(Path.home())}"
        return Entry(path, plistlib.dumps(agent | {"Comment": MARK}), start, f"launchctl remove {AGENT}")
    if sys.platform == "win32":
        words = " ".join('"' + word.replace("%", "%%") + '"' for word in command)
        script = f'@rem {MARK}\r\n@chcp 65001 >nul\r\n@start "rtfilter" /min {words}\r\n'
        folder = Path(os.environ["APPDATA"], "Microsoft/Windows/Start Menu/Programs/Startup")
        path = folder / "rtfilter.cmd"
        return Entry(path, script.encode(), f'cmd /c "{path}"', "press Ctrl-C in its window, which is named rtfilter")
    folder = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config", "systemd/user")
    unit = (
        f"# {MARK}\n[Unit]\nDescription=rtfilter's camera service\n\n"
        f"[Service]\nExecStart={' '.join(map(_systemd_word, command))}\nRestart=on-failure\nRestartSec=5\n"
        "KillMode=mixed\n\n[Install]\nWantedBy=default.target\n"  # we stop our own children, in order
    )
    start = "systemctl --user daemon-reload && systemctl --user start rtfilter"
    link = folder / "default.target.wants" / UNIT
    return Entry(folder / UNIT, os.fsencode(unit), start, "systemctl --user stop rtfilter", link)


def _systemd_word(word: str) -> str:
    for special, escaped in (("\\", "\\\\"), ('"', '\\"'), ("\n", "\\n"), ("%", "%%"), ("$", "$$")):
        word = word.replace(special, escaped)
    return f'"{word}"'


def is_on(entry: Entry) -> bool:
    return entry.path.exists() and (entry.link is None or entry.link.exists())


def turn_on(entry: Entry) -> None:
    if "WindowsApps" in sys.base_prefix:
        raise RtfilterError("the Microsoft Store's Python hides what it writes from Windows' login; use python.org's")
    _refuse_others(entry)
    entry.path.parent.mkdir(parents=True, exist_ok=True)
    entry.path.write_bytes(entry.content)
    if entry.link and not entry.link.is_symlink():
        entry.link.parent.mkdir(exist_ok=True)
        entry.link.symlink_to(entry.path)


def turn_off(entry: Entry) -> None:
    _refuse_others(entry)
    if entry.link and entry.link.is_symlink() and entry.link.readlink() == entry.path:
        entry.link.unlink()
    entry.path.unlink(missing_ok=True)


def _refuse_others(entry: Entry) -> None:
    if entry.path.exists() and MARK.encode() not in entry.path.read_bytes():
        raise RtfilterError(f"{entry.path} was not made by rtfilter, so it is left alone")
