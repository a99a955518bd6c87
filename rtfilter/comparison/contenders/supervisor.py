"""Run a contender's program, and end it with all that it has started. This is a script that imports nothing of ours.

A process that is killed cannot tidy up, but the system closes its pipes. So `compare` holds our standard input: a byte
there means stop, and its end means that `compare` is gone. The outcome is printed as JSON.
"""

import ctypes
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

PR_SET_CHILD_SUBREAPER = 36  # from linux/prctl.h


def _kill(program: subprocess.Popen[bytes]) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(program.pid)], capture_output=True)
        program.kill()  # at least, if that has failed
    else:
        with suppress(OSError):
            os.killpg(program.pid, signal.SIGKILL)


def _kill_adopted() -> None:
    """Kill the descendants that have left the program's group. Each becomes our child once its parent has ended."""
    with suppress(ChildProcessError):
        while True:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                for stat in Path("/proc").glob("[0-9]*/stat"):
                    with suppress(OSError):
                        if int(stat.read_bytes().rpartition(b")")[2].split()[1]) == os.getpid():
                            os.kill(int(stat.parent.name), signal.SIGKILL)
                os.wait()


def _main(folder: str, *words: str) -> None:
    """Run the program. `folder` holds its frames, and is removed if `compare` is no longer there to do that."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    start, is_orphan = time.perf_counter(), threading.Event()
    try:
        program = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=sys.stderr, start_new_session=True)
    except OSError as error:
        print(json.dumps({"error": error.strerror}))
        return

    def watch() -> None:
        if not os.read(sys.stdin.fileno(), 1):
            is_orphan.set()
        _kill(program)

    signal.signal(signal.SIGTERM, lambda *_: _kill(program))
    threading.Thread(target=watch, daemon=True).start()
    outcome = {"status": program.wait(), "seconds": time.perf_counter() - start}
    _kill(program)
    if sys.platform == "linux":
        _kill_adopted()
    if is_orphan.is_set():
        shutil.rmtree(folder, ignore_errors=True)
    else:
        print(json.dumps(outcome))


if __name__ == "__main__":
    _main(*sys.argv[1:])
