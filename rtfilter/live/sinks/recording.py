"""Start and stop a recording while frames flow, for the key that records."""

import sys
from contextlib import suppress

from rtfilter.errors import RtfilterError
from rtfilter.live.frames import Frame
from rtfilter.live.pipeline import Sink, SinkClosedError, Source, recording_queue_size
from rtfilter.live.sinks.destinations import OutputSettings, parse_destination
from rtfilter.live.sinks.outputs import open_outputs
from rtfilter.live.sinks.snapshots import timestamped_stem, unused_name


def open_recording(name: str, source: Source, *, overwrite: bool) -> Sink:
    """Return the sink for one file, with the default settings."""
    (sink,) = open_outputs([parse_destination(name)], source, OutputSettings(overwrite))
    return sink


class Recorder:
    """A sink that records only while `is_on` is true. Any thread may set that; the next frame starts or ends a file."""

    close_timeout: float | None = None

    def __init__(self, source: Source, initial: Sink | None) -> None:
        """Start with the recording `initial`, if `--output` gave one. Only a failure of that one ends the run."""
        self.is_on = initial is not None
        self.notice = ""  # the latest message for the user
        self.queue_size = recording_queue_size(source)
        self._source = source
        self._initial = initial
        self._recording = initial

    def write(self, frame: Frame) -> None:
        """Write a frame if recording is on, opening or closing a file first if it has just been switched."""
        try:
            if not self.is_on:
                return self.close()
            if self._recording is None:
                name = str(unused_name(timestamped_stem(), ".mp4"))
                self._recording = open_recording(name, self._source, overwrite=False)
                self._notify(f"Recording to {name}")
            with suppress(SinkClosedError):
                return self._recording.write(frame)
            self.is_on = False
            self.close()
        except RtfilterError as error:
            if self._initial:
                raise
            self.is_on = False  # no reason to end a call
            self._notify(f"No recording: {error}")

    def close(self) -> None:
        """Finish the present file, if there is one."""
        recording = self._recording
        self._recording = None
        if recording:
            recording.close()
        self._initial = None

    def _notify(self, notice: str) -> None:
        self.notice = notice
        print(notice, file=sys.stderr)
