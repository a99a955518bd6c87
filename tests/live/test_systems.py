"""What live use assumes of systems and releases that the tests do not run on."""

import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock

from packaging.requirements import Requirement

from rtfilter.live import stopping
from rtfilter.live.processes import Child

EXTRAS = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]["optional-dependencies"]


def pyvirtualcam_in(extra):
    return next(each for each in map(Requirement, EXTRAS[extra]) if each.name == "pyvirtualcam")


def test_on_windows_a_child_has_its_own_console_which_ctrl_c_does_not_reach(monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NO_WINDOW", 0x08000000, raising=False)
    monkeypatch.setattr(subprocess, "Popen", started := MagicMock())
    started.return_value.stdin.write = len
    Child("relay", None)
    assert started.call_args.kwargs["creationflags"] == 0x08000000


def test_on_macos_each_poll_for_a_signal_turns_the_run_loop_without_waiting(monkeypatch):
    turns, now = [], object()
    loop = SimpleNamespace(runMode_beforeDate_=lambda mode, date: turns.append((mode, date)))
    foundation = SimpleNamespace(
        NSRunLoop=SimpleNamespace(currentRunLoop=lambda: loop),
        NSDate=SimpleNamespace(date=lambda: now),
        NSDefaultRunLoopMode="default",
    )
    monkeypatch.setitem(sys.modules, "Foundation", foundation)
    monkeypatch.setattr(stopping, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(stopping, "atexit", MagicMock())  # other tests may have left threads
    with stopping.graceful_shutdown() as has_come:
        assert [has_come(), has_come()] == [False, False]
    assert turns == [("default", now)] * 2


def test_no_pyvirtualcam_that_is_too_old_for_obs_30_is_installed():
    for extra in ("test", "virtual-camera"):
        assert list(pyvirtualcam_in(extra).specifier.filter(["0.12", "0.13", "0.14"])) == ["0.14"]


def test_the_tests_do_not_ask_for_pyvirtualcam_where_it_has_no_release():
    marker = pyvirtualcam_in("test").marker
    assert [marker.evaluate({"python_version": version}) for version in ("3.14", "3.15")] == [True, False]
