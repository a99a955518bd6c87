"""Keep a camera's outputs going. One that fails is opened again, and meanwhile the picture goes on without it."""

import argparse
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from rtfilter.errors import RtfilterError
from rtfilter.live.frames import Frame
from rtfilter.live.pipeline import SinkClosedError, Source, recording_queue_size
from rtfilter.live.sinks.destinations import Destination, Kind, parse_destination
from rtfilter.live.sinks.encoded import STREAM_CLOSE_SECONDS
from rtfilter.live.sinks.outputs import Output, open_outputs
from rtfilter.live.sinks.snapshots import unused_name
from rtfilter.options.live import output_settings

REOPEN_SECONDS = 10.0  # each try starts an encoder, and may leave a file


class KeptOutputs:
    """A sink for all of a camera's outputs, which never raises. `report` is told why they failed, and None when not."""

    def __init__(
        self, options: argparse.Namespace, source: Source, report: Callable[[str | None], None], recorded: set[str]
    ) -> None:
        """`recorded` collects the files that this camera has recorded to, which not even `overwrite` replaces."""
        has_file = any(parse_destination(text).kind is Kind.FILE for text in options.output)
        self.close_timeout = None if has_file else STREAM_CLOSE_SECONDS
        self.queue_size = recording_queue_size(source)
        self._options = options
        self._source = source
        self._report = report
        self._recorded = recorded
        self._outputs: list[Output] = []
        self._open()

    def write(self, frame: Frame) -> None:
        if time.monotonic() > self._changed_at + REOPEN_SECONDS:
            if self._outputs:
                self._report(None)  # only now, since a full disk lets a file be opened
            else:
                self._open()
        self._for_each(lambda output: output.write(frame))

    def idle(self) -> None:
        self._for_each(Output.idle)

    def close(self) -> None:
        outputs, self._outputs, self._changed_at = self._outputs, [], time.monotonic()
        try:
            with ExitStack() as closing:
                for output in outputs:
                    closing.callback(output.close)
        except RtfilterError as error:
            self._report(str(error))

    def _open(self) -> None:
        try:
            destinations = _destinations(self._options, self._recorded)
            self._outputs = open_outputs(destinations, self._source, output_settings(self._options))
            self._recorded.update(each.name for each in destinations if each.kind is Kind.FILE)
        except RtfilterError as error:
            self._report(str(error))
        self._changed_at = time.monotonic()

    def _for_each(self, action: Callable[[Output], None]) -> None:
        try:
            for output in self._outputs:
                action(output)
        except SinkClosedError:  # the last of them has ended
            self.close()


def _destinations(options: argparse.Namespace, recorded: set[str]) -> list[Destination]:
    """Return the outputs. A recording whose name is taken, as by the last run's, gets a number."""
    destinations = [parse_destination(text) for text in options.output]
    for index, each in enumerate(destinations):
        path = Path(each.name)
        if each.kind is Kind.FILE and not options.segment and (each.name in recorded or not options.overwrite):
            destinations[index] = parse_destination(str(unused_name(str(path.with_suffix("")), path.suffix)))
        elif each.kind is Kind.PLAYLIST:
            with suppress(OSError):  # opening it then says why
                path.unlink()  # it lists the last run's segments, and players know it by this name
    return destinations
