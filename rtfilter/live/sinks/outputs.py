"""Open the sinks for all `--output`s, so that outputs share encoders and the end of one does not end the others."""

import os
import sys
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import BinaryIO

from rtfilter.errors import RtfilterError
from rtfilter.live.frames import Frame
from rtfilter.live.pipeline import SinkClosedError, Source
from rtfilter.live.sinks.destinations import Destination, Kind, OutputSettings
from rtfilter.live.sinks.encoded import EncodedOutputs, FailureListener, check_encoder, warn_of_failure
from rtfilter.live.sinks.encoder_setup import EncoderSetup
from rtfilter.live.sinks.segments import Segments, create
from rtfilter.live.sinks.y4m import Y4mRecording, Y4mSink
from rtfilter.media.pipes import enlarged


class Output:
    """A sink that passes frames on to another until that ends. Only the last of its `running` peers ends the run."""

    def __init__(
        self, sink: Y4mSink | EncodedOutputs, running: set["Output"], on_failure: Callable[[str], None]
    ) -> None:
        self.queue_size, self.close_timeout = sink.queue_size, sink.close_timeout
        self.sink = sink
        self._running = running
        self._on_failure = on_failure
        self._failure: RtfilterError | None = None
        running.add(self)

    def write(self, frame: Frame) -> None:
        self._guarded(partial(self.sink.write, frame))

    def idle(self) -> None:
        self._guarded(self.sink.idle)

    def close(self) -> None:
        """Finish the output, and raise the error by which it ended, if any."""
        if self in self._running:
            self._end()
        if self._failure:
            raise self._failure

    def _guarded(self, action: Callable[[], None]) -> None:
        if self not in self._running:
            return
        try:
            action()
            return
        except RtfilterError as error:
            self._failure = error
        except SinkClosedError:
            pass
        self._end()
        if not self._running:
            raise SinkClosedError
        if self._failure:
            self._on_failure(str(self._failure))

    def _end(self) -> None:
        self._running.discard(self)
        try:
            self.sink.close()
        except RtfilterError as error:
            self._failure = self._failure or error


def open_outputs(
    destinations: Sequence[Destination],
    source: Source,
    settings: OutputSettings,
    on_failure: FailureListener = warn_of_failure,
) -> list[Output]:
    """Return a sink for each Y4M output, and one for each group of the others that can share an encoder."""
    groups = defaultdict[Hashable, list[Destination]](list)
    for each in destinations:
        if container := each.container:
            encoders = settings.codec or container.video_encoders[0], container.audio_encoder
            groups[*encoders, container.fixed_rate].append(each)
    setups = [EncoderSetup.of(group, source, settings) for group in groups.values()]
    for setup in setups if settings.codec or settings.crf is not None else ():
        check_encoder(setup)

    sinks: dict[tuple[Destination, ...], Y4mSink | EncodedOutputs] = {}
    files = _claim_files(destinations, settings)
    for each in destinations:
        if source.sound_channels and each.kind is Kind.FILE and not (each.container and each.container.audio_encoder):
            print(f"rtfilter: warning: the sound is not kept: {Path(each.name).suffix} cannot hold it", file=sys.stderr)
        if each.container:
            if each in files:
                files[each].close()  # the encoder opens it again
        elif each.kind is Kind.PIPE:
            sinks[each,] = Y4mSink(_take_standard_output(), each.name, source)
        elif settings.segment:
            options = {"is_live": source.is_live, "overwrite": settings.overwrite}
            segments = Segments(Path(each.name), settings.segment, settings.keep, **options)
            sinks[each,] = Y4mRecording(segments, each.name, source)
        else:
            sinks[each,] = Y4mRecording(files[each], each.name, source)
    for setup in setups:
        has_pipe = any(each.kind is Kind.PIPE for each in setup.destinations)
        sinks[setup.destinations] = EncodedOutputs(
            setup, source, _take_standard_output() if has_pipe else None, on_failure
        )
    running: set[Output] = set()
    return [Output(sink, running, partial(on_failure, written)) for written, sink in sinks.items()]


def _claim_files(destinations: Sequence[Destination], settings: OutputSettings) -> dict[Destination, BinaryIO]:
    """Create every output that is one file. If any cannot be written, none is left behind and none is emptied."""
    local = [each for each in destinations if each.kind in (Kind.FILE, Kind.PLAYLIST)]
    for path in (Path(each.name) for each in local):
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            cause = "Permission denied" if path.parent.is_dir() else "No such file or directory"
            raise RtfilterError(f"cannot record to {path}: {cause}; choose a folder you can write to")
    with ExitStack() as opened:
        files = {
            each: opened.enter_context(create(Path(each.name), overwrite=settings.overwrite))
            for each in local
            if each.kind is Kind.PLAYLIST or not settings.segment
        }
        opened.pop_all()
    return files


def _take_standard_output() -> BinaryIO:
    """Return standard output as a stream for video, and send all later printing, even by C code, to standard error."""
    sys.stdout.flush()
    stream = os.fdopen(os.dup(sys.stdout.fileno()), "wb", buffering=0)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    return enlarged(stream)
