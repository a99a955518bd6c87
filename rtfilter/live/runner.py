"""Run one camera. The `Runner` owns its state: other threads only `send` it commands, and read its `status`.

    IDLE <--> CONNECTING <--> RUNNING          any of these --> FINISHING --> STOPPED

Each `step` obeys the commands that have come, acts on whatever is due, and filters at most one frame. It never waits
for a source, a compile or an output: those have threads of their own.
"""

import logging
import math
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue
from threading import Event, Semaphore, Thread

from rtfilter.errors import RtfilterError
from rtfilter.frames.flicker import flicker_notice
from rtfilter.live import clock, threads
from rtfilter.live.commands import Attach, Command, Configure, Deliver, Pause, State, Status, Stop, Watch
from rtfilter.live.config import CameraConfig, OutputConfig, SourceConfig
from rtfilter.live.destinations import Destination
from rtfilter.live.failures import Backoff, RefusedError, explained
from rtfilter.live.filtering import LiveFilter
from rtfilter.live.frames import Frame, Sound
from rtfilter.live.memory import release_free_memory
from rtfilter.live.outputs.fanout import Fanout
from rtfilter.live.outputs.supervisor import OutputState
from rtfilter.live.sources import Source
from rtfilter.live.statistics import Figures, Meter
from rtfilter.options import taken_from

TICK_SECONDS, BUSY_SECONDS = 0.1, 0.004  # between steps while nothing comes, and while outputs hold a file back
LINGER_SECONDS = 5.0  # after the last use, so that reloading the page does not blink the camera's light
FILTER_WAIT_SECONDS = 1.0  # a filter that is ready within this is waited for, so that no frame is shown unfiltered
STALL_SECONDS, SLOWEST_START_SECONDS = 40.0, 75.0  # a source's own timeouts, and macOS's prompt, run out before
REPEAT_LAG_SECONDS = 0.5  # repeats of a lost source's picture stay this far behind, to leave room for its return
WAITING_FRAMES = 4  # that a source may be ahead of the filter


@dataclass(frozen=True)
class Role:
    """How a runner is used."""

    is_service: bool = False  # it opens its source only while that is wanted, and only `Stop` ends it
    is_shown: bool = False  # so it does not wait long for a compile before it opens its source
    waits: bool = False  # for a source that is not there at the start
    limit: float = math.inf  # frames, after which it stops


class Attempt:
    """One opening of a source, which a thread reads until it ends, fails or is closed."""

    def __init__(self, source: Source, send: Callable[[Command], None], earlier: "Attempt | None") -> None:
        self.heard_at = clock.now()
        self.first_frame_at: float | None = None
        self.room = Semaphore(WAITING_FRAMES)
        self._stop = Event()
        before = earlier.thread if earlier else None
        self.thread: Thread = threads.start_thread("source", lambda: self._read(source, send, before))

    def close(self) -> None:
        self._stop.set()
        self.room.release()

    def _read(self, source: Source, send: Callable[[Command], None], before: Thread | None) -> None:
        if before:
            before.join(1)  # to let go of the device, unless it is stuck
        try:
            with closing(source.play(self._stop)) as items:
                for item in items:
                    send(Deliver(self, item))
                    if isinstance(item, Frame):
                        self.room.acquire()
            send(Deliver(self, None))
        except Exception as error:
            send(Deliver(self, error))


class Runner:
    """One camera, from its source through the filter to its outputs.

    `on_frame` is called on the runner's thread with each frame, and with None when the picture has ended.
    """

    def __init__(
        self,
        config: CameraConfig,
        make_source: Callable[[CameraConfig], Source],
        role: Role,
        on_frame: Callable[[Frame | None], None],
        log: logging.Logger,
    ) -> None:
        self.status = Status()
        self._commands = SimpleQueue[Command]()
        self._make_source, self._role, self._on_frame, self._log = make_source, role, on_frame, log
        self._filter = LiveFilter(log, on_prepared=lambda: self.send(None))
        self._fanout = Fanout(log, persistent=role.is_service)
        self._state, self._figures, self._meter = State.IDLE, Figures(), Meter()
        self._error: Exception | None = None
        self._attempt: Attempt | None = None
        self._closed_attempt: Attempt | None = None
        self._waiting = deque[Frame | Sound | Exception | None]()  # what the attempt has delivered
        self._last: Frame | None = None  # since it was last idle
        self._extras: list[Destination] = []
        self._viewers, self._is_paused = 0, False
        self._wanted_until = self._woken_at = -math.inf
        self._config, self._has_played_out = config, False
        self._renew_source()
        self._fanout.arrange_virtual_camera(config)
        self._arrange_outputs()

    def send(self, command: Command) -> None:
        self._commands.put(command)

    def start(self) -> Thread:
        def run() -> None:
            timeout: float | None = 0.0
            while self._state is not State.STOPPED:
                timeout = self.step(timeout)

        return threads.start_thread("runner", run)

    def step(self, timeout: float | None = 0.0) -> float | None:
        """Wait up to so long for a command, and take one step. Return how long the next step may wait."""
        try:
            with suppress(Empty):
                self._obey(self._commands.get(timeout=timeout))
                while True:
                    self._obey(self._commands.get_nowait())
            if self._state is not State.FINISHING:
                self._tend()
                if self._play() and self._waiting:
                    return 0.0
        except Exception as error:  # of the filter, or a fault of ours. It must not end a service's camera for good.
            self._lose(error, is_final=not self._role.is_service)
        finally:
            self._publish()
        if self._state is State.FINISHING or (self._waiting and self._fanout.is_full):
            return BUSY_SECONDS
        has_work = self._is_wanted() or self._config.has_virtual_camera or self._fanout.is_finishing
        return None if self._state is State.IDLE and not has_work else TICK_SECONDS

    def _obey(self, command: Command) -> None:
        match command:
            case Stop():
                self._stop()
            case _ if self._state is State.FINISHING:
                pass
            case Deliver(attempt, item) if attempt is self._attempt:
                self._waiting.append(item)
            case Configure(config):
                self._configure(config)
            case Watch(change):
                self._viewers, self._wanted_until = self._viewers + change, clock.now() + LINGER_SECONDS
            case Attach(destination, is_on):
                self._extras = [each for each in self._extras if each != destination] + [destination] * is_on
                self._arrange_outputs()
            case Pause(is_on):
                self._is_paused, self._meter = is_on, Meter()

    def _configure(self, config: CameraConfig) -> None:
        earlier, self._config = self._config, config
        is_changed = {
            kind: taken_from(config, kind) != taken_from(earlier, kind) for kind in (SourceConfig, OutputConfig)
        }
        if is_changed[SourceConfig]:
            self._rest()
            self._fanout.arrange(config, [each for each in self._extras if each.send])
            self._renew_source()
        if any(is_changed.values()):
            self._has_played_out, self._fanout.failure = False, None
        self._source.config = config
        self._fanout.arrange_virtual_camera(config)
        self._arrange_outputs()

    def _renew_source(self) -> None:
        self._source, self._backoff = self._make_source(self._config), Backoff()
        self._error, self._retry_at = None, -math.inf

    def _arrange_outputs(self) -> None:
        self._fanout.arrange(self._config, self._config.destinations() * (not self._has_played_out) + self._extras)

    def _is_wanted(self) -> bool:
        config = self._config
        if self._fanout.has_readers:
            self._wanted_until = clock.now() + LINGER_SECONDS
        is_used = (config.has_outputs and not self._has_played_out) or (config.in_call and config.has_virtual_camera)
        return bool(not self._role.is_service or is_used or self._viewers or clock.now() < self._wanted_until)

    def _tend(self) -> None:
        """Open, close or give up the source, as is due, and keep the outputs fed while it is away."""
        now, attempt = clock.now(), self._attempt
        if self._role.is_service and not self._last:
            self._fanout.show_black(self._config)
        if not self._is_wanted():
            if self._state is not State.IDLE:
                self._rest()
            return
        if self._state is State.IDLE:
            self._state, self._woken_at = State.CONNECTING, now
        is_due = now >= self._retry_at
        if is_due or self._filter.config:  # a first compile that has failed waits as a source does
            self._filter.follow(self._config)
        if attempt:
            patience = STALL_SECONDS if self._state is State.RUNNING else SLOWEST_START_SECONDS
            if now > attempt.heard_at + patience and not (self._has_frame() or self._source.is_file):
                self._lose(RtfilterError(f"{self._source.name} has stalled"))
        elif is_due and (self._filter.config or (self._role.is_shown and now > self._woken_at + FILTER_WAIT_SECONDS)):
            self._attempt = Attempt(self._source, self.send, self._closed_attempt)
        if self._state is State.CONNECTING and (last := self._last) and last.signal.is_live:
            self._fanout.write(replace(last, time=now - REPEAT_LAG_SECONDS, outage=max(now - last.released_at, 1e-9)))

    def _has_frame(self) -> bool:
        return any(isinstance(each, Frame) for each in self._waiting)

    def _play(self) -> bool:
        """Pass on what the source has delivered, up to and with the next frame. Return whether there was any."""
        if not (self._attempt and self._waiting):
            return False
        if isinstance(item := self._waiting[0], Frame) and not item.signal.is_live:
            is_unready = not self._filter.config and (self._config.has_outputs or not self._role.is_service)
            if is_unready and self._state is State.CONNECTING:
                self._state = State.RUNNING
                self._on_frame(item)  # to look at meanwhile
            if is_unready or self._is_paused:
                return False
        signal = item.signal if isinstance(item, Frame) else self._last and self._last.signal
        if signal and not signal.is_live and self._fanout.is_full:  # a file waits for its outputs, sound and all
            return False
        match self._waiting.popleft():
            case Sound() as sound:
                self._fanout.write(sound)
            case Frame() as frame:
                self._attempt.room.release()
                self._take(frame, self._attempt)
            case None:
                self._end(None)
            case error:
                self._lose(error)
        return True

    def _take(self, frame: Frame, attempt: Attempt) -> None:
        now = attempt.heard_at = clock.now()
        if now > frame.expires_at and self._has_frame():
            self._figures = self._figures._replace(dropped=self._figures.dropped + 1)
            self._filter.count(frame)
            return
        if self._last and self._error:
            self._log.info("Reconnected to %s.", self._source.name)
        self._state, self._error, attempt.first_frame_at = State.RUNNING, None, attempt.first_frame_at or now
        self._last = frame  # even if the filter fails, the source has been live
        self._last = frame = self._filter(frame)
        self._fanout.write(frame)
        if denoiser := self._filter.denoiser:
            self._figures = self._meter.add(self._figures, frame.signal, now)._replace(
                sigma=denoiser.sigma, stops=frame.stops
            )
        self._on_frame(frame)
        if self._figures.frames >= self._role.limit:
            self._stop(patiently=not frame.signal.is_live)

    def _lose(self, error: Exception, *, is_final: bool = False) -> None:
        """Answer a failure of the source. One that has been live is always tried again."""
        since, last, role = self._attempt.first_frame_at if self._attempt else None, self._last, self._role
        is_awaited = role.waits and not (isinstance(error, RefusedError) or self._source.is_file)
        if role.is_service:
            retries = not (last and self._source.is_file)
        else:
            retries = last.signal.is_live if last else is_awaited
        if is_final or not retries:
            return self._end(error)
        self._close_source()
        self._state, self._retry_at = (
            State.CONNECTING,
            clock.now() + self._backoff.after(error, since and clock.now() - since),
        )
        cause = explained(error)
        if last and last.signal.is_live and type(error) is RtfilterError:  # and so not refused, nor a fault of ours
            cause = RtfilterError(f"Lost {self._source.name}. Check its cable or its network; it is waited for")
        if str(cause) != str(self._error):
            self._log.warning("%s%s", cause, ". Waiting for it; Ctrl-C gives up." * (is_awaited and not last))
        self._error = cause
        return None

    def _end(self, error: Exception | None) -> None:
        """Answer the end of a source that is not live. A service plays it again, but records it only once."""
        if not self._role.is_service:
            return self._stop(error, patiently=True)
        self._rest()
        self._has_played_out, self._error = True, error and explained(error)
        if self._error:
            self._log.warning("%s", self._error)
        self._retry_at = clock.now() + (self._backoff.after(error, None) if error else 0)
        return self._fanout.finish(self._extras, patiently=True)

    def _close_source(self) -> None:
        if self._attempt:
            self._attempt.close()
            self._attempt, self._closed_attempt = None, self._attempt
        self._figures = Figures(self._figures.frames, self._figures.dropped)
        self._waiting.clear()
        self._meter = Meter()
        self._on_frame(None)

    def _rest(self) -> None:
        self._close_source()
        self._state, self._last = State.IDLE, None
        self._filter.reset()
        release_free_memory()

    def _stop(self, error: Exception | None = None, *, patiently: bool = False) -> None:
        self._close_source()
        if self._state is not State.FINISHING:
            self._state, self._error = State.FINISHING, error
        self._fanout.finish(patiently=patiently)
        self._fanout.arrange_virtual_camera(CameraConfig())

    def _publish(self) -> None:
        """Note what has become of the outputs, and replace the status."""
        fanout, outputs = self._fanout, self._fanout.check()
        own = [each for each in outputs if not each.destination.is_extra]
        ended = [each for each in own if each.state is OutputState.ENDED]
        if own and ended == own and not self._role.is_service:
            self._stop()
        elif not self._role.is_service:
            for each in (each for each in ended if each.error and each not in self.status.outputs):
                self._log.warning("%s. The other outputs go on.", each.error)
        if self._state is State.FINISHING and not fanout.is_finishing:
            self._state = State.STOPPED
        if self._filter.flicker and not self.status.flicker:
            self._log.info(flicker_notice(self._filter.flicker))
        self.status = Status(
            self._state,
            None if self._state is State.IDLE and not self._config.has_outputs else self._error,
            self._source.name,
            self._figures._replace(dropped=self._figures.dropped + fanout.dropped, method=self._filter.method or None),
            outputs,
            fanout.failure,
            self._filter.config,
            self._filter.is_preparing,
            self._filter.flicker,
            self._source.control_ranges,
            fanout.has_readers is None,
        )
