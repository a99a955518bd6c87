"""Buffer a network stream's packets, so that a stream that arrives in bursts plays evenly. This module loads PyAV.

A thread reads packets as soon as they arrive, and the player takes them at the pace of their timestamps. If the
network pauses for longer than the buffer lasts, playback stalls and resumes that much later, which leaves more video
in the buffer. `JitterBuffer.speed` shrinks it again, to what the longest recent pause needs.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from rtfilter.media.video.stream import Packet

MAX_BYTES = 64 << 20  # beyond this, the server must wait
GAP_MEMORY_SECONDS = 60.0  # for this long after a gap between packets, enough is buffered to bridge another
MARGIN_SECONDS = 0.05  # buffered on top of the longest gap
CATCH_UP_SECONDS = 2.0  # any excess is played off within about this time
MAX_SPEED = 1.3


class Gap(NamedTuple):
    """A wait between the arrivals of two video packets."""

    ended_at: float
    seconds: float


class JitterBuffer:
    """A queue of packets, bounded in bytes, that measures how unevenly they arrive."""

    def __init__(self) -> None:
        self.is_complete = False  # the last packet has arrived
        self._packets: deque[Packet] = deque()
        self._bytes = 0
        self._was_full = False
        self._changed = threading.Condition()
        self._opened_at = self._arrived_at = time.perf_counter()
        # Timestamps of video packets: the first and the latest to arrive, and the latest to be taken.
        self._first_stamp = self._newest_stamp = self._taken_stamp = math.nan
        self._gaps: deque[Gap] = deque()  # each is later and shorter than the one before, so the first is the longest

    def fill_from(self, packets: Iterator[Packet]) -> Iterator[Packet]:
        """Start reading `packets` on another thread, and return an iterator that takes them from the buffer."""
        threading.Thread(target=self._fill, args=(packets,), daemon=True).start()
        return self._drain()

    @property
    def arrived_like_a_download(self) -> bool:
        """Whether the video filled the buffer or came at over twice its playing speed, as no live stream does."""
        video_seconds = self._newest_stamp - self._first_stamp
        return self._was_full or video_seconds > 2 * (self._arrived_at - self._opened_at)

    def speed(self) -> float:
        """Return the speed to play at: 1, or more while the buffer holds more than the longest recent gap needs."""
        with self._changed:
            if self.is_complete or self._was_full:
                return 1.0
            delay = self._newest_stamp - self._taken_stamp + time.perf_counter() - self._arrived_at
            longest_gap = self._gaps[0].seconds if self._gaps else 0
        excess = delay - longest_gap - MARGIN_SECONDS
        return min(1 + excess / CATCH_UP_SECONDS, MAX_SPEED) if excess > 0 else 1.0

    def _fill(self, packets: Iterator[Packet]) -> None:
        """Add each packet as it arrives, waiting while the buffer is full."""
        try:
            for packet in packets:
                with self._changed:
                    self._was_full |= self._bytes >= MAX_BYTES
                    self._changed.wait_for(lambda: self._bytes < MAX_BYTES)
                    if not math.isnan(stamp := _video_time(packet)):
                        self._note_arrival(stamp)
                    self._packets.append(packet)
                    self._bytes += packet.size
                    self._changed.notify_all()
        finally:
            with self._changed:
                self.is_complete = True
                self._changed.notify_all()

    def _note_arrival(self, stamp: float) -> None:
        """Record that a video packet with this timestamp has just arrived, and the gap before it."""
        now = time.perf_counter()
        if math.isnan(self._first_stamp):
            self._first_stamp = stamp
        else:
            gap = Gap(ended_at=now, seconds=now - self._arrived_at)
            while self._gaps and self._gaps[-1].seconds <= gap.seconds:
                self._gaps.pop()
            self._gaps.append(gap)
            while self._gaps[0].ended_at < now - GAP_MEMORY_SECONDS:
                self._gaps.popleft()
        self._arrived_at = now
        self._newest_stamp = stamp

    def _drain(self) -> Iterator[Packet]:
        """Yield the packets in order, waiting while the buffer is empty, until the last."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._packets or self.is_complete)
                if not self._packets:
                    return
                packet = self._packets.popleft()
                self._bytes -= packet.size
                if not math.isnan(stamp := _video_time(packet)):
                    self._taken_stamp = stamp
                self._changed.notify_all()
            yield packet


def _video_time(packet: Packet) -> float:
    """Return a video packet's decoding time in seconds, or NaN if it has none or is not video."""
    stamp = packet.pts if packet.dts is None else packet.dts
    return float(stamp * packet.time_base) if stamp is not None and packet.stream.type == "video" else math.nan
