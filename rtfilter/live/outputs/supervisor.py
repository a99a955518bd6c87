"""Keep one output going. Whatever its kind, its supervisor decides what becomes of it when it fails.

A target that fails is closed and thrown away, and the output's status names the cause. After a wait that grows, a new
target is opened at the next key frame. Meanwhile packets are discarded, so nothing else is held up.
"""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum, auto
from typing import NamedTuple

from rtfilter.errors import RtfilterError
from rtfilter.frames.yuv import Yuv
from rtfilter.live import clock, threads
from rtfilter.live.destinations import Destination, Kind
from rtfilter.live.failures import STEADY_SECONDS, Backoff, RefusedError, explained
from rtfilter.live.outputs.packets import VIDEO, Header, Packet, Target

BACKLOG_BYTES = 128 << 20
# For so long a live source's packet may wait. A viewer wants the present, but a disk may hiccup for long.
PATIENCE_SECONDS = {Kind.FILE: math.inf, Kind.PLAYLIST: 10.0}
WATCHED_SECONDS, UNCODED_SECONDS = 3.0, 0.5
SLOWEST_WRITE_SECONDS = 12.0  # a write that takes longer has failed; a relay gives up before


class OutputState(StrEnum):
    WAITING = auto()  # for a picture, or for its server's answer
    WORKING = auto()
    FAILED = auto()  # and is tried again
    ENDED = auto()  # for good


class OutputStatus(NamedTuple):
    destination: Destination
    state: OutputState = OutputState.WAITING
    error: RtfilterError | None = None


class Supervisor:
    """The owner of one output's state, which only `take` and `finish` change.

    One that is not `persistent` is tried again only if it `resumes`, its source is live, and waiting can help.
    """

    def __init__(
        self,
        destination: Destination,
        open_target: Callable[[Packet], Target],
        log: logging.Logger,
        *,
        persistent: bool,
        resumes: bool = False,
    ) -> None:
        self.status = OutputStatus(destination)
        self.target: Target | None = None
        self.wants_key = False  # it has had to discard a packet for lack of a key frame
        self._open_target, self.log, self._persistent, self._resumes = open_target, log, persistent, resumes
        self._backoff = Backoff()
        self._retry_at = -math.inf
        self._working_since: float | None = None
        self.has_worked = False
        self._last: tuple[Header, int] | None = None

    def take(self, packet: Packet | Exception) -> None:
        """Write a packet if the output can take it now. An exception is the failure of its encoder."""
        if self.status.state is OutputState.ENDED or clock.now() < self._retry_at:
            return
        try:
            if isinstance(packet, Exception):
                raise packet
            self._write(packet)
        except Exception as error:
            self._fail(error, is_live=isinstance(packet, Exception) or packet.header.is_live)

    def finish(self) -> None:
        try:
            self._close()
        except Exception as error:
            self._fail(error, is_live=bool(self._last and self._last[0].is_live))
        destination, state, cause = self.status
        # Servers come and go, but one that has never taken the stream has failed.
        is_forgiven = state is OutputState.FAILED and destination.kind is Kind.NETWORK and self.has_worked
        self.status = OutputStatus(destination, OutputState.ENDED, None if is_forgiven else cause)

    def _write(self, packet: Packet) -> None:
        if self._last and self._last[0] is not packet.header:
            self._close()
        self.wants_key = not (packet.is_key or (self.target and self._last == (packet.header, packet.number - 1)))
        if self.wants_key:
            return
        self._last = packet.header, packet.number
        self.target = self.target or self._open_target(packet)
        self.target.write(packet)
        if self.target.is_connected and self.status.state is not OutputState.WORKING:
            self._working_since, self.has_worked = self._working_since or clock.now(), True
            if not self.status.error:
                self.status = self.status._replace(state=OutputState.WORKING)
            elif clock.now() > self._working_since + STEADY_SECONDS:  # since a full disk lets a file be opened
                self.status = OutputStatus(self.status.destination, OutputState.WORKING)
                self.log.info("Writing to %s again.", self.status.destination.name)

    def _close(self) -> None:
        try:
            if self.target:
                self.target.close()
        finally:
            self.target = None

    def _fail(self, failure: Exception, *, is_live: bool) -> None:
        with suppress(Exception):  # the first failure is the cause
            self._close()
        (destination, _, earlier), cause = self.status, explained(failure)
        if isinstance(failure, ConnectionError) and destination.kind in (Kind.PIPE, Kind.VIEWER):  # its reader has left
            self.status = OutputStatus(destination, OutputState.ENDED)
            return
        error = type(cause)(f"cannot write to {destination.name}: {cause}")
        is_hopeless = isinstance(error, RefusedError) and not self.has_worked
        retries = (self._persistent and not destination.is_extra) or (self._resumes and is_live and not is_hopeless)
        worked_for, self._working_since = self._working_since and clock.now() - self._working_since, None
        self._retry_at = clock.now() + self._backoff.after(error, worked_for)
        self.status = OutputStatus(destination, OutputState.FAILED if retries else OutputState.ENDED, error)
        if str(error) != str(earlier) and (retries or self._persistent):
            self.log.warning("%s%s", error, ". It is tried again." * retries)


class Output:
    """A supervisor on a thread of its own. A live source never waits for it: what it is too slow for is skipped."""

    def __init__(self, supervisor: Supervisor) -> None:
        self.supervisor = supervisor
        self.destination = destination = supervisor.status.destination
        self._patience = PATIENCE_SECONDS.get(
            destination.kind, WATCHED_SECONDS if destination.container else UNCODED_SECONDS
        )
        self._busy_since = self._told_of = math.inf
        self._turned_away = self._skipped = 0  # pictures, each counted by one thread
        self.worker = threads.Worker[tuple[Packet | Exception, float]](
            self._take, supervisor.finish, BACKLOG_BYTES, _bytes_of
        )

    @property
    def dropped(self) -> int:
        return self._turned_away + self._skipped

    def put(self, packet: Packet | Exception) -> None:
        is_live = isinstance(packet, Exception) or packet.header.is_live or self.destination.kind is Kind.VIEWER
        if is_live and self.worker.is_full:
            self._turned_away += _is_picture(packet)
        else:
            self.worker.put((packet, clock.now() if is_live else math.inf))

    def check(self) -> OutputStatus:
        """Return the status, in which a write that has stalled counts as a failure, and interrupt such a write."""
        status = self.supervisor.status
        if clock.now() < self._busy_since + SLOWEST_WRITE_SECONDS:
            return status
        self._interrupt()
        error = RtfilterError(f"cannot write to {self.destination.name}: it takes nothing")
        if self._told_of != self._busy_since:
            self._told_of = self._busy_since
            self.supervisor.log.warning("%s", error)
        return status._replace(state=OutputState.FAILED, error=error)

    def abandon(self) -> OutputStatus:
        """Discard what is still to be written, and return the last status."""
        status = self.supervisor.status
        self.worker.cancel()
        self._interrupt()
        is_unfinished = status.state is not OutputState.ENDED
        if is_unfinished and self.destination.kind is Kind.NETWORK and not self.supervisor.has_worked:
            error = status.error or RtfilterError(f"cannot write to {self.destination.name}: it has not answered")
            return OutputStatus(self.destination, OutputState.ENDED, error)
        return status

    def _interrupt(self) -> None:
        if target := self.supervisor.target:
            target.interrupt()

    def _take(self, item: tuple[Packet | Exception, float]) -> None:
        packet, queued_at = item
        if clock.now() - queued_at > self._patience:
            self._skipped += _is_picture(packet)
            return
        self._busy_since = max(clock.now(), queued_at)
        self.supervisor.take(packet)
        self._busy_since = math.inf


def _is_picture(packet: Packet | Exception) -> bool:
    return isinstance(packet, Packet) and packet.stream == VIDEO


def _bytes_of(item: tuple[Packet | Exception, float]) -> int:
    """Return what a packet weighs in a backlog. One that may be waited for counts as a large share of it."""
    packet, queued_at = item
    if isinstance(packet, Exception) or math.isinf(queued_at):
        return (
            BACKLOG_BYTES // 4 if isinstance(packet, Packet) and isinstance(packet.data, Yuv) else BACKLOG_BYTES // 64
        )
    return sum(plane.nbytes for plane in packet.data.planes) if isinstance(packet.data, Yuv) else len(packet.data)
