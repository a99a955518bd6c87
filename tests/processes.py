"""Running code in a fresh interpreter, and looking at other processes."""

import os
import subprocess
import sys
import textwrap
from contextlib import suppress
from pathlib import Path

from tests.programs import require


def run_python(code, timeout=300, **environment):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert (done.returncode, done.stderr) == (0, ""), done
    return done.stdout.strip()


def children_of(pid):
    """Return the numbers of a process's children but its compilers. The test is skipped where none are listed."""
    require(lists := sys.platform == "linux" and list(Path(f"/proc/{pid}/task").glob("*/children")), "Linux")
    found = []
    for each in lists:
        with suppress(OSError):  # its thread has just ended
            found += map(int, each.read_text().split())
    return [child for child in found if not _is_compiler(child)]


def _is_compiler(pid):
    with suppress(OSError):
        return b"engine.compilers" in Path(f"/proc/{pid}/cmdline").read_bytes()
    return False


def is_running(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False
