"""The recording that a key starts and stops."""

import sys
import time
from contextlib import suppress

from rtfilter.errors import RtfilterError
from rtfilter.live.frames import Frame, Output, Source
from rtfilter.live.outputs.recording import backlog_for, open_recording
from rtfilter.live.pipeline import OutputClosedError
from rtfilter.live.ui.snapshots import unused_name


class Recorder:
    """An output. Any thread may set `is_on`; the next frame then starts or ends a file."""

    closing_seconds: float | None = None

    def __init__(self, source: Source, asked_for: Output | None) -> None:
        """`asked_for` is the recording of --output, which runs from the start, and whose failure ends the run."""
        self.is_on, self.notice, self.backlog = asked_for is not None, "", backlog_for(source)
        self._source, self._asked_for = source, asked_for
        self._recording = asked_for

    def write(self, frame: Frame) -> None:
        try:
            if not self.is_on:
                return self.close()
            if self._recording is None:
                name = str(unused_name(time.strftime("rtfilter-%Y%m%d-%H%M%S"), ".mp4"))
                self._recording = open_recording(name, self._source, overwrite=False)
                self._tell(f"Recording to {name}")
            with suppress(OutputClosedError):
                return self._recording.write(frame)
            self.is_on = False
            self.close()
        except RtfilterError as error:
            if self._asked_for:
                raise
            self.is_on = False  # no reason to end a call
            self._tell(f"No recording: {error}")

    def close(self) -> None:
        recording, self._recording = self._recording, None
        if recording:
            recording.close()
        self._asked_for = None

    def _tell(self, notice: str) -> None:
        self.notice = notice
        print(notice, file=sys.stderr)
