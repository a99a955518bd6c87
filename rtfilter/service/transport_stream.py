"""Encode a camera as MPEG-TS for as long as HTTP clients want that, once for all of them."""

import math
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from threading import Thread
from typing import BinaryIO, NamedTuple

from rtfilter.errors import RtfilterError
from rtfilter.live.frames import Frame
from rtfilter.live.pipeline import SinkClosedError, Source
from rtfilter.live.sinks.destinations import STANDARD_OUTPUT, OutputSettings, parse_destination
from rtfilter.live.sinks.encoded import STREAM_CLOSE_SECONDS, EncodedOutputs
from rtfilter.live.sinks.encoder_setup import EncoderSetup

STREAM_VIEWS = ("filtered", "original")  # the pictures of a Frame
CRF = 21  # a viewer's network matters more than the last trace of an artefact
RESTART_SECONDS = 2.0  # after an encoder has failed
PACKET_BYTES = 188
TABLE_IDS, VIDEO_ID = (0, 0x1000), 0x100  # of the packets that FFmpeg writes the programme's tables and its video in
HAS_ADAPTATION, RANDOM_ACCESS = 0x20, 0x40


class Chunk(NamedTuple):
    """Some whole packets of the stream."""

    data: bytes
    is_start: bool  # whether a client can begin here: the tables come first, and then a key frame


class TransportStream:
    """A sink that encodes only while `listeners` has any, and calls each with every chunk, from another thread."""

    queue_size = 4
    close_timeout: float | None = STREAM_CLOSE_SECONDS

    def __init__(self, source: Source, view: str, listeners: set[Callable[[Chunk], None]]) -> None:
        self._source = source
        self._view = view
        self._listeners = listeners
        self._encoder: EncodedOutputs | None = None
        self._failed_at = -math.inf

    def write(self, frame: Frame) -> None:
        if self._listeners and self._encoder is None and time.monotonic() > self._failed_at + RESTART_SECONDS:
            reading, writing = os.pipe()
            destination = parse_destination(STANDARD_OUTPUT, "mpegts")._replace(name="stream.ts")
            setup = EncoderSetup.of([destination], self._source, OutputSettings(crf=CRF))
            self._encoder = EncodedOutputs(setup, self._source, os.fdopen(writing, "wb"))
            Thread(target=self._hand_out, args=(os.fdopen(reading, "rb", buffering=0),), daemon=True).start()
        self._use_encoder(lambda encoder: encoder.write(replace(frame, filtered=getattr(frame, self._view))))

    def idle(self) -> None:
        self._use_encoder(EncodedOutputs.idle)

    def close(self) -> None:
        encoder, self._encoder = self._encoder, None
        try:
            if encoder:
                encoder.close()
        except RtfilterError as error:  # which must not end the camera's recording or call
            self._failed_at = time.monotonic()
            print(f"rtfilter: warning: {error}", file=sys.stderr)

    def _use_encoder(self, action: Callable[[EncodedOutputs], None]) -> None:
        """Do something with the encoder if there is one, or close it if it has ended or nobody listens."""
        with suppress(SinkClosedError):
            if self._encoder and self._listeners:
                return action(self._encoder)
        return self.close()

    def _hand_out(self, pipe: BinaryIO) -> None:
        splitter = Splitter()
        with pipe:
            while data := pipe.read(1 << 16):
                for chunk in splitter.add(data):
                    for listener in tuple(self._listeners):
                        listener(chunk)


class Splitter:
    """Cut a transport stream's bytes into chunks, with a new one at each key frame."""

    def __init__(self) -> None:
        self._rest = b""
        self._tables: dict[int, bytes] = {}

    def add(self, data: bytes) -> list[Chunk]:
        data = self._rest + data
        end = len(data) // PACKET_BYTES * PACKET_BYTES
        self._rest, parts = data[end:], [(bytearray(), False)]
        for packet in (data[start : start + PACKET_BYTES] for start in range(0, end, PACKET_BYTES)):
            stream = int.from_bytes(packet[1:3]) & 0x1FFF
            if stream in TABLE_IDS:
                self._tables[stream] = packet
            elif stream == VIDEO_ID and packet[3] & HAS_ADAPTATION and packet[4] and packet[5] & RANDOM_ACCESS:
                parts.append((bytearray().join(self._tables.values()), True))  # a packet may be sent twice
            parts[-1][0].extend(packet)
        return [Chunk(bytes(part), is_start) for part, is_start in parts if part]
