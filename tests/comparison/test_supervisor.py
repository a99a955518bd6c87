"""Nothing that a contender starts outlives it, or `compare`."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import rtfilter
from tests.live.support import wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
FAMILY = """
import os, signal, subprocess, time

def start():
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    child, apart = (subprocess.Popen(["sleep", "600"], start_new_session=each).pid for each in (False, True))
    daemon = subprocess.check_output("sleep 600 >/dev/null & echo $!", shell=True, start_new_session=True)
    with open("pids", "a") as file:
        print(os.getpid(), child, apart, int(daemon), file=file)

def leaves(clip):
    start()
    return clip

def waits(clip):
    start()
    time.sleep(600)

if __name__ == "__main__":
    waits(None)
"""


def started():
    return list(map(int, Path("pids").read_text().split()))


def running():
    return [pid for pid in started() if Path(f"/proc/{pid}").exists()]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("family.py").write_text(FAMILY)
    Path("pids").touch()
    yield
    for pid in running():
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


@pytest.mark.parametrize(
    ("contender", "ending"),
    [
        ("python:family.py:waits", "SIGKILL"),
        ("python:family.py:waits", "SIGTERM"),
        (f"command:'{sys.executable}' family.py {{input}} {{output}}", "SIGKILL"),
    ],
)
def test_a_killed_comparison_leaves_no_process_and_no_frames(contender, ending, tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    command = [sys.executable, "-m", "rtfilter", "compare", "--frames=2", f"--with={contender}"]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(temporary)}, start_new_session=True) as process:
        try:
            wait_until(started, "the contender to start")
            assert len(running()) == 4
            assert any(temporary.iterdir())
        finally:
            os.killpg(process.pid, getattr(signal, ending))
    wait_until(lambda: not running() and not any(temporary.iterdir()), "all to be gone")


@pytest.mark.parametrize("function", ["leaves", "waits"])
def test_a_contender_that_ends_or_is_timed_out_leaves_no_process(function):
    row = rtfilter.compare(None, f"python:family.py:{function}", frames=2, timeout=3)[1]
    assert bool(row["error"]) == (function == "waits")
    assert started()
    assert not running()
