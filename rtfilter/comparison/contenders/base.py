"""Define what a contender is, and run one that is another program."""

import json
import os
import signal
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from subprocess import PIPE, Popen
from typing import NamedTuple, Protocol

from rtfilter.comparison.clip import Clip
from rtfilter.comparison.contenders import supervisor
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


class Finished(NamedTuple):
    """The end of a program's output, and how long it ran."""

    output: str
    seconds: float


def run_program(words: Sequence[object], timeout: float, folder: str = "", mark: str = "") -> Finished:
    """Run a program without a shell. Neither it nor the temporary `folder` of its frames outlives this process.

    If it fails, raise ContenderError with the first line that holds `mark`, if one is given, or else with the last.
    """
    command = [sys.executable, "-I", "-S", supervisor.__file__, folder, *map(str, words)]
    with (
        tempfile.TemporaryFile() as log,
        Popen(command, bufsize=0, stdin=PIPE, stdout=PIPE, stderr=log, start_new_session=True) as process,
        ThreadPoolExecutor(1) as reader,  # `communicate` would close the standard input, which must stay open
    ):
        assert process.stdin and process.stdout
        try:
            outcome = json.loads(reader.submit(process.stdout.read).result(timeout) or '{"error": "it was killed"}')
        except TimeoutError:
            raise ContenderError(f"it did not finish in {timeout:g} s; see --timeout") from None
        finally:
            with suppress(OSError):  # it has ended already
                process.stdin.write(b"\n")
        log.seek(max(log.seek(0, os.SEEK_END) - LOG_TAIL, 0))
        output = log.read().decode(errors="replace")
    if "error" in outcome:
        raise ContenderError(f"cannot run {words[0]}: {outcome['error']}")
    if status := outcome["status"]:
        lines = output.strip().splitlines()
        marked = [line.partition(mark)[2] for line in lines if mark and mark in line]
        ending = f"it exited with {status}" if status > 0 else f"it was ended by a signal ({signal.strsignal(-status)})"
        raise ContenderError(marked[0] if marked else ": ".join([ending, *lines[-1:]]))
    return Finished(output, outcome["seconds"])
