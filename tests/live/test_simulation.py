"""A seeded run of thousands of outages, jumps, edits and failed outputs, after which every frame is accounted for.

The runner, the clock, the timelines and the supervisors are the real ones. Threads, time, codecs and targets are not.
"""

import itertools
import random
from collections import Counter, defaultdict
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from rtfilter.errors import RtfilterError
from rtfilter.frames.yuv import Yuv
from rtfilter.live import filtering, runner, threads
from rtfilter.live.clock import Clock
from rtfilter.live.commands import Configure, Deliver, State, Stop
from rtfilter.live.config import CameraConfig
from rtfilter.live.failures import LONGEST_WAIT_SECONDS, STEADY_SECONDS, PasswordError
from rtfilter.live.frames import Frame, Signal
from rtfilter.live.outputs import encoder, targets
from rtfilter.live.outputs.packets import Target
from rtfilter.live.outputs.supervisor import OutputState
from tests.live.support import LOG, ListSource

FPS, EVENTS = 4, 1500
OUTPUTS = ("a.mkv", "b.mkv", "udp://host:1", "c.webm")
RECOVERY_SECONDS = LONGEST_WAIT_SECONDS + encoder.WATCHED_KEY_SECONDS + 1


class InlineWorker:
    """A worker that does its work at once, on the caller's thread."""

    is_full = has_finished = False
    __class_getitem__ = classmethod(lambda cls, _: cls)

    def __init__(self, take, finish, *_):
        self._take, self._finish = take, finish

    def put(self, item):
        assert not self.has_finished
        self._take(item)

    def close(self):
        self._finish()
        self.has_finished = True

    def cancel(self):
        assert self.has_finished


class Coded(bytes):
    stream, time_base, dts, duration = SimpleNamespace(index=0), Fraction(1, 1000), None, 0


class Coder:
    """A codec whose packets hold a picture's luma."""

    sound = holder = None

    def __init__(self, container, config, first, rate, emit, **_):
        self._emit = emit

    def write(self, picture, time, *, is_key, source_rate):
        packet = Coded(picture.planes[0].tobytes())
        packet.pts, packet.is_keyframe = round(1000 * time), is_key
        self._emit(packet)

    def finish(self):
        pass


class World:
    """A camera, a compiler and some outputs, which can be broken, and a record of what becomes of each frame."""

    def __init__(self, time, monkeypatch, seed):
        self.time, self.random = time, random.Random(seed)
        self.config = CameraConfig("rtsp://camera", method="lee", output=OUTPUTS[:2], segment=20)
        self.answer, self.is_hung, self.stamp = None, False, 0.0  # `answer` is an error while the camera is down
        self.attempt, self.compiles, self.refusals = None, [], []
        self.broken, self.excused_until = set(), defaultdict(float)
        self.filmed_at, self.fates, self.owed, self.written = [], {}, defaultdict(list), defaultdict(list)
        self.targets, self.unsure, self.failures = set(), set(), Counter()
        monkeypatch.setattr(threads, "Worker", InlineWorker)
        monkeypatch.setattr(runner, "Attempt", self.connect)
        monkeypatch.setattr(runner, "release_free_memory", lambda: None)
        monkeypatch.setattr(encoder, "Coder", Coder)
        monkeypatch.setattr(targets, "open_target", self.open_target)
        monkeypatch.setattr(filtering, "start_thread", lambda _, work: self.compiles.append((time.now + 3, work)))
        monkeypatch.setattr(filtering, "prepared", lambda _: MarkingDenoiser())
        role = runner.Role(is_service=True, is_shown=True)
        self.runner = runner.Runner(self.config, lambda _: ListSource(()), role, self.see, LOG)

    def connect(self, *_):
        assert not self.attempt, "the source is opened twice"
        self.clock = Clock(1 / FPS, 1)
        self.attempt = SimpleNamespace(heard_at=self.time.now, first_frame_at=None, room=SimpleNamespace(release=int))
        self.attempt.close = lambda: setattr(self, "attempt", None)
        return self.attempt

    def open_target(self, destination, config, first):
        return Recorder(self, destination.name, first)

    def see(self, frame):
        if frame:
            number = number_in(frame.original.planes[0].tobytes())
            self.fates[number] = "filtered" if frame.filtered else "shown while compiling"
            for name in self.config.output if frame.filtered else ():
                if name not in self.broken and self.time.now > self.excused_until[name]:
                    self.owed[name].append(number)

    def pass_time(self, seconds):
        for _ in range(round(seconds * FPS)):
            self.time.now += 1 / FPS
            self.stamp += 1 / FPS
            for compile_ in [each for each in self.compiles if each[0] < self.time.now]:
                self.compiles.remove(compile_)
                compile_[1]()
            if self.attempt and self.answer:
                self.refusals += [self.time.now] * isinstance(self.answer, PasswordError)
                self.runner.send(Deliver(self.attempt, self.answer))
            elif self.attempt and not self.is_hung:
                luma = np.frombuffer(len(self.filmed_at).to_bytes(3) + b"\0", np.uint8).reshape(2, 2)
                self.filmed_at.append(self.time.now)
                moment = self.clock.tick(self.stamp, self.time.now)
                frame = Frame(Yuv((luma, luma[:1, :1], luma[:1, :1])), moment, Signal(FPS, True), self.time.now)
                self.runner.send(Deliver(self.attempt, frame))
            while self.runner.step() == 0:
                pass

    def edit(self, **changes):
        for name in set(changes.get("output", ())) - set(self.config.output):  # it joins at a key frame
            self.excused_until[name] = self.time.now + encoder.WATCHED_KEY_SECONDS + 0.5
        self.config = replace(self.config, **changes)
        self.runner.send(Configure(self.config))
        self.runner.step()

    def break_output(self, name):
        self.broken.add(name)
        self.pass_time(self.random.uniform(2, 8))
        if self.failures[name] and name in self.config.output:
            (status,) = (each for each in self.runner.status.outputs if each.destination.name == name)
            assert status.state is OutputState.FAILED and "No space" in str(status.error)
        self.broken.remove(name)
        self.failures[name], self.excused_until[name] = 0, self.time.now + RECOVERY_SECONDS

    def lose_camera(self, answer=None, *, is_hung=False):
        self.answer, self.is_hung = answer, is_hung
        self.pass_time(self.random.choice([0.5, 3, 3, 10, 70]))
        assert is_hung or self.runner.status.state is State.CONNECTING
        self.answer, self.is_hung = None, False

    def sleep(self, seconds):
        self.time.epoch += seconds * (self.random.random() < 0.5)  # on some systems the steady clock stands still
        self.time.now += seconds
        self.stamp += seconds
        self.unsure.update(range(len(self.filmed_at), len(self.filmed_at) + FPS))  # if the stamps jump just then too

    def happen(self):
        choice = self.random.choice
        choice(
            [
                lambda: self.lose_camera(choice([RtfilterError("it is booting"), ValueError("a crash")])),
                lambda: self.lose_camera(is_hung=True),
                lambda: setattr(self, "stamp", self.stamp + choice([-600, -3, 3, 600, 86_400])),
                lambda: self.sleep(choice([5, 100, 86_400])),
                lambda: self.break_output(choice(OUTPUTS)),
                lambda: self.edit(output=(OUTPUTS[0], *self.random.sample(OUTPUTS[1:], choice([0, 1, 2])))),
                lambda: self.edit(
                    strength=self.random.random(), method=choice(["lee", "kuan"]), mirror=choice([True, False])
                ),
                lambda: self.edit(**choice([{"rotate": choice([0, 180])}, {"segment": choice([None, 5, 20])}])),
            ]
        )()
        self.pass_time(self.random.uniform(0, 4))


class MarkingDenoiser:
    """A filter that sets a picture's last sample, so that one which has not been through it can be told."""

    deflicker, stops_added, sigma = True, 0, 1.0

    def __call__(self, picture):
        return picture._replace(planes=(picture.planes[0] | np.uint8([[0, 0], [0, 1]]), *picture.planes[1:]))

    def reset(self):
        pass


def number_in(data):
    return int.from_bytes(data[:3])


class Recorder(Target):
    """A target that notes what it is given. It cannot raise at a mistake, since a supervisor would only replace it."""

    def __init__(self, world, name, first):
        self._world, self._name, self.packets = world, name, []
        world.targets.add(self)
        world.written[name].append(self.packets)

    def write(self, packet):
        if self._name in self._world.broken:
            self._world.failures[self._name] += 1
            raise OSError(28, "No space left on device")
        self.packets.append((packet, self._world.time.epoch))

    def close(self):
        self._world.targets.remove(self)


@pytest.mark.parametrize("seed", range(2))
def test_every_frame_is_accounted_for(time, monkeypatch, seed):
    world = World(time, monkeypatch, seed)
    for _ in range(EVENTS):
        world.happen()
    world.pass_time(runner.SLOWEST_START_SECONDS + RECOVERY_SECONDS + STEADY_SECONDS)
    status = world.runner.status
    assert (status.state, status.error, status.filter.method) == (State.RUNNING, None, world.config.method)
    assert [each.state for each in status.outputs] == [OutputState.WORKING] * len(world.config.output)
    world.runner.send(Stop())
    world.runner.step()
    assert world.runner.status.state is State.STOPPED and not world.targets and not world.attempt

    assert list(world.fates) == list(range(len(world.filmed_at)))
    assert Counter(world.fates.values())["filtered"] == status.figures.frames > 5 * EVENTS
    for name in OUTPUTS:
        files = [[packet for packet, _ in each] for each in world.written[name] if each]
        numbers = [number_in(packet.data) for packet in itertools.chain(*files)]
        assert numbers == sorted(numbers) and set(world.owed[name]) <= set(numbers) and len(world.owed[name]) > EVENTS
        for packets in files:
            steps = np.diff([packet.time for packet in packets])
            assert packets[0].is_key and all(packet.data[3] for packet in packets) and all((steps > 0) & (steps <= 60))
        firsts = {
            number_in(packet.data): (packet, epoch)
            for packet, epoch in reversed([*itertools.chain(*world.written[name])])
        }
        for number in set(world.owed[name]) - world.unsure:
            packet, epoch = firsts[number]
            assert abs(packet.part.date + packet.time - packet.part.start - epoch - world.filmed_at[number]) < 2.5


def test_a_camera_that_refuses_its_password_for_a_day_is_never_locked(time, monkeypatch):
    world = World(time, monkeypatch, 0)
    world.pass_time(10)
    world.answer = PasswordError("it refuses")
    for _ in range(24 * 60):
        world.edit(strength=world.random.random())
        world.pass_time(1)
        time.now += 59
    assert len(world.refusals) > 40 and min(np.subtract(world.refusals[4:], world.refusals[:-4])) > 30 * 60
