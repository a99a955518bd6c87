"""A stream's packets, taken as they arrive, so that its bursts can be played evenly. It loads PyAV."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterator

from rtfilter.media.video.stream import Packet

MOST_BYTES = 64 << 20  # then the server must wait
GAP_MEMORY_SECONDS = 60.0  # for so long after a pause between packets, enough is held to bridge another
MARGIN_SECONDS = 0.05
CATCH_UP_SECONDS, FASTEST = (
    2.0,
    1.3,
)  # what is held beyond that is played off within about so long, at no more than this


class PacketBuffer:
    def __init__(self) -> None:
        self.is_complete = False  # the last packet has arrived
        self._packets: deque[Packet] = deque()
        self._changed, self._bytes = threading.Condition(), 0
        self._began = self._arrived_at = time.perf_counter()
        self._oldest = self._newest = self._taken = math.nan  # times of video packets
        self._gaps: deque[tuple[float, float]] = deque()  # when each ended, and its length; ever shorter
        self._was_full = False

    def fill_from(self, packets: Iterator[Packet]) -> Iterator[Packet]:
        threading.Thread(target=self._fill, args=(packets,), daemon=True).start()
        return self._drain()

    @property
    def came_at_once(self) -> bool:
        """Whether it arrived far faster than it plays, as no live stream does."""
        return self._was_full or self._newest - self._oldest > 2 * (self._arrived_at - self._began)

    def speed(self) -> float:
        """Of playing: above 1 while more is held than the longest pause between packets needs."""
        with self._changed:
            if self.is_complete or self._was_full:
                return 1.0
            held = self._newest - self._taken + time.perf_counter() - self._arrived_at
            spare = held - (self._gaps[0][1] if self._gaps else 0) - MARGIN_SECONDS
        return min(1 + spare / CATCH_UP_SECONDS, FASTEST) if spare > 0 else 1.0

    def _fill(self, packets: Iterator[Packet]) -> None:
        try:
            for packet in packets:
                with self._changed:
                    self._was_full |= self._bytes >= MOST_BYTES
                    self._changed.wait_for(lambda: self._bytes < MOST_BYTES)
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
        now, gaps = time.perf_counter(), self._gaps
        if math.isnan(self._oldest):
            self._oldest = stamp
        else:
            while gaps and gaps[-1][1] <= now - self._arrived_at:
                gaps.pop()
            gaps.append((now, now - self._arrived_at))
            while gaps[0][0] < now - GAP_MEMORY_SECONDS:
                gaps.popleft()
        self._arrived_at, self._newest = now, stamp

    def _drain(self) -> Iterator[Packet]:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._packets or self.is_complete)
                if not self._packets:
                    return
                packet = self._packets.popleft()
                self._bytes -= packet.size
                if not math.isnan(stamp := _video_time(packet)):
                    self._taken = stamp
                self._changed.notify_all()
            yield packet


def _video_time(packet: Packet) -> float:
    stamp = packet.pts if packet.dts is None else packet.dts
    return float(stamp * packet.time_base) if stamp is not None and packet.stream.type == "video" else math.nan
