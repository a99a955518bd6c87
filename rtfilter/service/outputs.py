"""Keep a camera's outputs going. One that fails is opened again, and meanwhile the rest go on without it."""

import argparse
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from rtfilter.errors import RtfilterError
from rtfilter.live.frames import Frame
from rtfilter.live.pipeline import SinkClosedError, Source, recording_queue_size
from rtfilter.live.sinks.destinations import Destination, Kind, parse_destination
from rtfilter.live.sinks.encoded import STREAM_CLOSE_SECONDS
from rtfilter.live.sinks.outputs import Output, open_outputs
from rtfilter.live.sinks.snapshots import unused_name
from rtfilter.options.live import output_settings

REOPEN_SECONDS = 10.0  # each try starts an encoder, and may leave a file


class OutputGroup(NamedTuple):
    """Outputs that were opened together, and so may share an encoder."""

    sinks: list[Output]
    working: dict[Destination, str]  # each with its text in the settings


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
        self._groups: list[OutputGroup] = []
        self._open(options.output)

    def write(self, frame: Frame) -> None:
        if time.monotonic() > self._changed_at + REOPEN_SECONDS:
            working = {text for group in self._groups for text in group.working.copy().values()}
            if missing := [text for text in self._options.output if text not in working]:
                self._open(missing)
            else:
                self._report(None)  # only now, since a full disk lets a file be opened
        self._for_each(lambda output: output.write(frame))

    def idle(self) -> None:
        self._for_each(Output.idle)

    def close(self) -> None:
        while self._groups:
            self._close(self._groups[0])

    def _open(self, texts: Sequence[str]) -> None:
        """Open these outputs together, or else each that can be opened alone."""
        try:
            working = {_destination(text, self._options, self._recorded): text for text in texts}
            destinations, settings = list(working), output_settings(self._options)
            sinks = open_outputs(destinations, self._source, settings, partial(self._on_failure, working))
            self._groups.append(OutputGroup(sinks, working))
            self._recorded.update(each.name for each in destinations if each.kind is Kind.FILE)
        except RtfilterError as error:
            self._report(str(error))
            for text in texts if len(texts) > 1 else ():
                self._open([text])
        self._changed_at = time.monotonic()

    def _on_failure(self, working: dict[Destination, str], failed: Sequence[Destination], cause: str) -> None:
        """Note that some of a group have ended. An encoder's listener calls this from its own thread."""
        self._changed_at = time.monotonic()
        for each in failed:
            working.pop(each, None)
        self._report(cause)

    def _close(self, group: OutputGroup) -> None:
        self._groups.remove(group)
        self._changed_at = time.monotonic()
        try:
            with ExitStack() as closing:
                for output in group.sinks:
                    closing.callback(output.close)
        except RtfilterError as error:
            self._report(str(error))

    def _for_each(self, action: Callable[[Output], None]) -> None:
        for group in list(self._groups):
            try:
                for output in group.sinks:
                    action(output)
            except SinkClosedError:  # the last of them has ended
                self._close(group)


def _destination(text: str, options: argparse.Namespace, recorded: set[str]) -> Destination:
    """Return what an output names. A recording whose name is taken, as by the last run's, gets a number."""
    destination = parse_destination(text)
    path = Path(destination.name)
    if (
        destination.kind is Kind.FILE
        and not options.segment
        and (destination.name in recorded or not options.overwrite)
    ):
        return parse_destination(str(unused_name(str(path.with_suffix("")), path.suffix)))
    if destination.kind is Kind.PLAYLIST:
        with suppress(OSError):  # opening it then says why
            path.unlink()  # it lists the last run's segments, and players know it by this name
    return destination
