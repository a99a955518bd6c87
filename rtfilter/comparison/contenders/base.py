"""Define what a contender is, and run one that is another program."""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

from rtfilter.comparison.clip import Clip
from rtfilter.comparison.trial import Trial

LOG_TAIL = 4096  # bytes of a program's output that are read
START_UP_RUNS = 2  # The quickest counts, since one that was held up would leave the filter no time at all.


class ContenderError(Exception):
    """A contender has failed, hung, or returned something that cannot be scored."""


class Result(NamedTuple):
    """A contender's frames, and the time that they took, less starting up and compiling."""

    clip: Clip
    seconds: float
    tuned: str | None = None  # the setting that was found to be best


class Contender(Protocol):
    def run(self, trial: Trial, timeout: float) -> Result:
        """Filter the trial's noisy clip, or raise ContenderError. Only tuning may look at the truth."""


def run_program(words: Sequence[object], timeout: float, mark: str = "") -> str:
    """Run a program without a shell, and return the end of its output.

    If it fails, raise ContenderError with the first line that holds `mark`, if one is given, or else with the last.
    """
    with tempfile.TemporaryFile() as log:
        try:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            process = subprocess.Popen(list(map(str, words)), start_new_session=True, **streams)  # type: ignore[call-overload]
        except OSError as error:
            raise ContenderError(f"cannot run {words[0]}: {error.strerror}") from error
        try:
            status = process.wait(timeout)
        except subprocess.TimeoutExpired:
            raise ContenderError(f"it did not finish in {timeout:g} s; see --timeout") from None
        finally:
            if sys.platform != "win32":
                with suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)  # with whatever it has started
            process.kill()
            process.wait()
        log.seek(max(log.seek(0, os.SEEK_END) - LOG_TAIL, 0))
        output = log.read().decode(errors="replace")
    if status:
        lines = output.strip().splitlines()
        marked = [line.partition(mark)[2] for line in lines if mark and mark in line]
        ending = f"it exited with {status}" if status > 0 else f"it was ended by a signal ({signal.strsignal(-status)})"
        raise ContenderError(marked[0] if marked else ": ".join([ending, *lines[-1:]]))
    return output
