"""Encode frames and sound once, on a thread of its own, for all outputs that take the same encoding."""

import itertools
import logging
import math
from collections import deque
from typing import NamedTuple

from rtfilter.frames.yuv import ColourTags, Yuv
from rtfilter.live import clock, threads
from rtfilter.live.config import EncoderConfig
from rtfilter.live.conversion import with_tags
from rtfilter.live.failures import LONGEST_WAIT_SECONDS
from rtfilter.live.frames import Frame, Sound
from rtfilter.live.geometry import fit, with_even_sides
from rtfilter.live.outputs.coding import Coder
from rtfilter.live.outputs.packets import VIDEO, Header, Packet, Part
from rtfilter.live.outputs.supervisor import Output
from rtfilter.live.outputs.timeline import Timeline, exact_rate
from rtfilter.media.video.stream import Packet as CodedPacket
from rtfilter.media.video.writing.containers import Container

QUEUE_FRAMES, FILE_QUEUE_FRAMES = 64, 4  # a live source's covers the encoder's start; a file is simply held back
WATCHED_KEY_SECONDS, RECORDED_KEY_SECONDS = 1.0, 10.0  # a viewer joins at a key frame, but those cost most of the bits
LEAST_FPS_TO_LOOK_AHEAD = 10  # at fewer, the frames that an encoder holds back would be many seconds to lose
SOUND_LAG_SECONDS = 3.0  # The picture waits this long for sound that has been coming, and otherwise not at all.
SOUND_LEAD_SECONDS = 10.0  # sound that is further ahead of the picture is wrongly stamped
MOST_WAITING_SOUNDS = 1000
SKIPPED_FRAMES = 10  # that a fixed rate has no place for, after which the user is told


class Encoding(NamedTuple):
    """What outputs must have in common to share an encoder."""

    container: Container | None  # one that has their codecs; None for Y4M
    config: EncoderConfig
    is_original: bool = False
    is_watched: bool = False  # by any of them, as it is written
    is_recorded: bool = False
    needs_sound: bool = False


class Encoder:
    """Gives its `outputs` the packets of a `Session`. If that fails they are told, and another is begun."""

    def __init__(self, encoding: Encoding, log: logging.Logger) -> None:
        self.outputs: tuple[Output, ...] = ()  # the runner's thread replaces this
        self.dropped = 0
        self._encoding, self._log = encoding, log
        self._session: Session | None = None
        self._retry_at = -math.inf
        self.worker = threads.Worker[Frame | Sound](self._take, self._finish, QUEUE_FRAMES, _weight_of)

    def put(self, item: Frame | Sound) -> None:
        """Queue a frame or some sound, unless the queue is full. A file's is offered only when it is not."""
        if not self.worker.is_full:
            self.worker.put(item)
        elif isinstance(item, Frame):
            self.dropped += 1

    def _take(self, item: Frame | Sound | None) -> None:
        try:
            if self._session and (item is None or (isinstance(item, Frame) and not self._session.suits(item))):
                session, self._session = self._session, None
                session.finish()
            if isinstance(item, Frame) and not self._session and clock.now() >= self._retry_at:
                self._session = Session(self._encoding, item, self, self._log)
            if self._session and item is not None:
                self._session.write(item)
        except Exception as error:
            self._session, self._retry_at = None, clock.now() + LONGEST_WAIT_SECONDS
            self.send(error)

    def send(self, packet: Packet | Exception) -> None:
        for output in self.outputs:
            output.put(packet)

    def _finish(self) -> None:
        self._take(None)
        for output in self.outputs:
            output.worker.close()


def _weight_of(item: Frame | Sound) -> int:
    return 0 if isinstance(item, Sound) else 1 if item.signal.is_live else QUEUE_FRAMES // FILE_QUEUE_FRAMES


class Session:
    """An encoder's work from one first frame on, whose size, tags and kind of sound it keeps."""

    def __init__(self, encoding: Encoding, first: Frame, encoder: Encoder, log: logging.Logger) -> None:
        container, signal, rate = encoding.container, first.signal, exact_rate(first.signal.fps)
        self._encoding, self._encoder, self._log, self._first = encoding, encoder, log, first
        self._timeline = Timeline(first, encoding.config.segment, fixed_rate=not container or container.fixed_rate)
        self._tags = first.original.tags if container else ColourTags()  # Y4M cannot name a matrix
        self._previous = self._fitted(first)
        self._coder = container and Coder(
            container,
            encoding.config,
            self._previous,
            rate,
            self._interleave,
            channels=signal.channels or int(encoding.needs_sound),
            low_delay=encoding.is_watched or signal.fps < LEAST_FPS_TO_LOOK_AHEAD,
            source_rate=signal.bit_rate if encoding.is_recorded else None,
        )
        self._track = self._coder.sound if self._coder else None
        holder = self._coder.holder if self._coder else None
        self._header = Header(self._previous.size, rate, signal.is_live, bool(signal.channels), holder)
        self._waiting = [deque[Packet]() for _ in range(1 + bool(self._track))]
        self._sounds = deque[Sound](maxlen=MOST_WAITING_SOUNDS)
        self._numbers, self._skipped, self._part = itertools.count(), 0, Part()
        self._key_at = -math.inf
        self._heard_at = -math.inf
        if signal.channels and encoding.is_recorded and not self._track:
            log.warning("the sound is not kept: %s cannot hold it", encoder.outputs[0].destination.name)

    def suits(self, frame: Frame) -> bool:
        """Return whether to go on. Segments follow a camera that comes back with another size or with sound."""
        is_alike = (frame.original.size, frame.signal.channels) == (
            self._first.original.size,
            self._first.signal.channels,
        )
        is_cut = self._encoding.config.segment and frame.signal.is_live
        return frame.signal.is_live == self._header.is_live and (is_alike or not is_cut)

    def write(self, item: Frame | Sound) -> None:
        if isinstance(item, Sound):
            return self._sounds.append(item)
        times, picture = self._timeline.place(item), self._fitted(item)
        for time in times:
            self._write_picture(item, picture if time == times[-1] else self._previous, time)
        self._previous = picture
        self._skipped += not (times or item.outage)
        if self._skipped == SKIPPED_FRAMES and not times:
            names = " and ".join(each.destination.name for each in self._encoder.outputs)
            advice = "so frames are left out; .mkv and .mp4 keep them all"
            self._log.warning(
                "the frame rate has risen above the fixed %.4g fps of %s, %s", self._header.rate, names, advice
            )
        return self._write_sounds(self._timeline.time)

    def finish(self) -> None:
        self._write_sounds(self._timeline.time + (0 if self._header.is_live else SOUND_LEAD_SECONDS), is_last=True)
        if self._coder:
            self._coder.finish()
        while any(self._waiting):
            self._pass_on_earliest()

    def _fitted(self, frame: Frame) -> Yuv:
        picture = frame.original if self._encoding.is_original else frame.picture
        picture = with_tags(fit(picture, self._first.original.size), self._tags)
        return with_even_sides(picture) if self._encoding.container else picture

    def _write_picture(self, frame: Frame, picture: Yuv, time: float) -> None:
        is_wanted = self._encoding.is_watched or any(each.supervisor.wants_key for each in self._encoder.outputs)
        is_due = time + 1e-3 >= self._key_at + (WATCHED_KEY_SECONDS if is_wanted else RECORDED_KEY_SECONDS)
        if is_key := self._timeline.begins_part(frame, time) or is_due:
            self._key_at = time
        if self._coder:
            self._coder.write(picture, time, is_key=is_key, source_rate=frame.signal.bit_rate)
        else:
            self._pass_on(Packet(self._header, picture, time=time))

    def _write_sounds(self, until: float, *, is_last: bool = False) -> None:
        """Encode the sound up to this time of the output, and silence where it is overdue."""
        origin, now = self._timeline.origin, self._timeline.time
        while self._sounds:
            if until < (time := self._sounds[0].time - origin) <= now + SOUND_LEAD_SECONDS:
                break  # its picture has not come yet
            sound = self._sounds.popleft()
            if self._track and time <= until:
                self._track.write(sound._replace(time=time))
                self._heard_at = now
        if self._track and not is_last:
            is_expected = self._heard_at > now - SOUND_LAG_SECONDS if self._header.is_live else self._header.has_sound
            self._track.fill_until(now - SOUND_LAG_SECONDS * is_expected)

    def _interleave(self, coded: CodedPacket) -> None:
        """Take the next packet of any stream. It is passed on once no earlier one can follow."""
        index, unit, pts = coded.stream.index, coded.time_base, coded.pts or 0
        dts, is_key = pts if coded.dts is None else coded.dts, index == VIDEO and coded.is_keyframe
        time, decoding_time, duration = (float(each * unit) for each in (pts, dts, coded.duration or 0))
        self._waiting[index].append(Packet(self._header, bytes(coded), 0, index, time, decoding_time, duration, is_key))
        while all(self._waiting):
            self._pass_on_earliest()

    def _pass_on_earliest(self) -> None:
        def order(queue: deque[Packet]) -> tuple[float, int]:
            # Sound belongs to the part before a key frame until that shows. Its first packet lies before 0.
            return max(queue[0].time if queue[0].is_key else queue[0].decoding_time, 0), queue[0].stream

        self._pass_on(min(filter(None, self._waiting), key=order).popleft())

    def _pass_on(self, packet: Packet) -> None:
        if packet.is_key:
            self._part = self._timeline.part_at(packet.time)
        self._encoder.send(packet._replace(number=next(self._numbers), part=self._part))
