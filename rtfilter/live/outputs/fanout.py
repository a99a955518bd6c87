"""Hold all of a camera's outputs and their encoders, and give them its frames. Only the runner's thread uses this."""

import logging
import math
import os
import sys
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from rtfilter.errors import RtfilterError, UsageError
from rtfilter.frames.yuv import Size, Yuv
from rtfilter.live import clock
from rtfilter.live.config import DEFAULT_FPS, DEFAULT_SIZE, RECORD_SEGMENT_SECONDS, CameraConfig, EncoderConfig
from rtfilter.live.conversion import black
from rtfilter.live.destinations import Destination, Kind
from rtfilter.live.frames import Frame, Sound
from rtfilter.live.outputs import files, targets
from rtfilter.live.outputs.coding import check_codec
from rtfilter.live.outputs.encoder import Encoder, Encoding
from rtfilter.live.outputs.packets import Header, Packet
from rtfilter.live.outputs.supervisor import Output, OutputState, OutputStatus, Supervisor
from rtfilter.live.outputs.timeline import exact_rate
from rtfilter.live.outputs.virtual_camera import VirtualCamera, require_pyvirtualcam
from rtfilter.options import taken_from

VIEWERS = EncoderConfig(crf=21)  # a viewer's network matters more than the last trace of an artefact
CLOSE_SECONDS = 3.0  # for a pipe or a server to take its last packets, if it is not to be waited for


def check_outputs(config: CameraConfig) -> None:
    """Raise an error if an output of `live` cannot work or would replace something, before anything is opened."""
    files.begin_run()
    for each in config.destinations():
        path = Path(each.target)
        if config.codec or config.pix_fmt or config.codec_option or config.crf is not None:
            check_codec(each, config, black(Size(64, 64)))
        if each.kind is Kind.PIPE and sys.stdout is None:
            raise UsageError("--output - writes to standard output, which is closed")
        if each.kind is Kind.PIPE and sys.stdout.isatty():
            raise UsageError("--output - writes raw video; pipe it into a program, as in: ... --output - | ffplay -")
        if each.is_local and not os.access(path if path.exists() else path.parent, os.W_OK):
            cause = "Permission denied" if path.parent.is_dir() else "No such file or directory"
            raise RtfilterError(f"cannot record to {each.name}: {cause}; choose a folder you can write to")
        if each.kind is Kind.FILE and not config.overwrite:
            for taken in files.segments_of(path, is_dated=False) if config.segment else filter(os.path.lexists, [path]):
                raise RtfilterError(f"{taken.name} exists; choose another name, or pass --overwrite to replace it")
    if config.has_virtual_camera:
        require_pyvirtualcam()


def encodings(destinations: Sequence[Destination], config: CameraConfig) -> dict[Destination, Encoding]:
    """Return each destination's encoding. Those with the same codecs get the same, which serves them all."""
    groups = defaultdict[Hashable, list[Destination]](list)
    for each in destinations:
        held = each.container
        codecs = held and (config.codec or held.video_encoders[0], held.audio_encoder, held.fixed_rate)
        groups[(each.kind, each.is_original) if each.is_extra else each if each.limit else codecs].append(each)
    found: dict[Destination, Encoding] = {}
    for group in groups.values():
        first, kinds = group[0], {each.kind for each in group}
        settings = VIEWERS if first.send else taken_from(_config_for(first, config), EncoderConfig)
        encoding = Encoding(
            first.container,
            settings if Kind.FILE in kinds else replace(settings, segment=None),
            first.is_original,
            is_watched=kinds != {Kind.FILE},
            is_recorded=Kind.FILE in kinds,
            needs_sound=any(map(targets.needs_sound, group)),
        )
        found |= dict.fromkeys(group, encoding)
    return found


def _config_for(destination: Destination, config: CameraConfig) -> CameraConfig:
    """Return the settings that an output goes by. Only those that the config names take its own."""
    if destination.limit:
        return CameraConfig(segment=RECORD_SEGMENT_SECONDS)
    return CameraConfig() if destination.is_extra else config


class Fanout:
    """The outputs of one camera. If they are `persistent`, as a service's are, each is tried again whatever fails."""

    def __init__(self, log: logging.Logger, *, persistent: bool) -> None:
        self.failure: RtfilterError | None = None  # of the first output that had one at the end of the video
        self._log, self._persistent = log, persistent
        self._encoders: dict[Encoding, Encoder] = {}
        self._outputs: dict[tuple[Destination, Encoding, Hashable], Output] = {}
        self._closing: dict[Output, float] = {}  # each with the time at which it is given up
        self._judged: set[Output] = set()  # those of them whose failure counts
        self._dropped = 0
        self._virtual: Supervisor | None = None
        self._virtual_key: Hashable = None
        self._virtual_header: Header | None = None

    def arrange(self, config: CameraConfig, destinations: Sequence[Destination]) -> None:
        """Begin and finish outputs, so that they are these. The rest are not touched."""
        rules = config.keep, config.overwrite, config.verify_tls
        wanted = [
            (each, how, each.is_extra or each.limit or rules) for each, how in encodings(destinations, config).items()
        ]
        for key in [key for key in self._outputs if key not in wanted]:
            output, encoder = self._outputs.pop(key), self._encoders.get(key[1])
            self._closing[output] = math.inf if output.destination.is_local else clock.now() + CLOSE_SECONDS
            if encoder and any(key[1] == encoding for _, encoding, _ in wanted):
                encoder.outputs = tuple(each for each in encoder.outputs if each is not output)
                output.worker.close()
            elif encoder:
                self._dropped += encoder.dropped
                self._encoders.pop(key[1]).worker.close()  # which closes its outputs after its last packet
        for key in [key for key in wanted if key not in self._outputs]:
            destination, encoding, _ = key
            opening = partial(targets.open_target, destination, _config_for(destination, config))
            is_cut = destination.kind is Kind.FILE and bool(encoding.config.segment)
            resumes = is_cut or destination.kind in (Kind.PLAYLIST, Kind.NETWORK)
            self._outputs[key] = Output(
                Supervisor(destination, opening, self._log, persistent=self._persistent, resumes=resumes)
            )
            if encoding not in self._encoders:
                self._encoders[encoding] = Encoder(encoding, self._log)
            self._encoders[encoding].outputs += (self._outputs[key],)

    def finish(self, extras: Sequence[Destination] = (), *, patiently: bool) -> None:
        """Finish the config's outputs, as at the end of the video. Only `patiently` are slow readers waited for."""
        self._judged |= {each for each in self._outputs.values() if not each.destination.is_extra}
        self.arrange(CameraConfig(), extras)
        for output in self._judged:
            is_awaited = patiently or output.destination.is_local
            self._closing[output] = math.inf if is_awaited else clock.now() + CLOSE_SECONDS

    def arrange_virtual_camera(self, config: CameraConfig) -> None:
        """Open, reopen or close the virtual camera. It outlasts all other changes, which a call would notice."""
        key = config.has_virtual_camera and (config.virtual_device, config.size, config.rotate, config.fps)
        if key != self._virtual_key:
            if self._virtual:
                self._virtual.finish()
                self.failure = self.failure or (None if self._persistent else self._virtual.status.error)
            destination = Destination(Kind.VIRTUAL, "", "the virtual camera")
            opening = partial(VirtualCamera, config.virtual_device, self._log)
            self._virtual = Supervisor(destination, opening, self._log, persistent=self._persistent) if key else None
            self._virtual_key, self._virtual_header = key, None

    def show_black(self, config: CameraConfig) -> None:
        """Send the virtual camera a black picture of the size that is asked for, which keeps it listed."""
        if self._virtual:
            size = config.size or DEFAULT_SIZE
            self._show(black(Size(*size[::-1]) if config.rotate in (90, 270) else size), config.fps or DEFAULT_FPS)

    @property
    def has_readers(self) -> bool | None:
        """Whether a program reads the virtual camera, or None if it is open and the system cannot tell."""
        if not (self._virtual and isinstance(camera := self._virtual.target, VirtualCamera)):
            return False
        return camera.readers.is_read() if camera.readers else None

    @property
    def is_full(self) -> bool:
        return any(encoder.worker.is_full for encoder in self._encoders.values())

    @property
    def is_finishing(self) -> bool:
        return bool(self._closing)

    @property
    def dropped(self) -> int:
        """The frames that the slowest encoder and the slowest of the config's outputs have missed."""
        outputs = [each.dropped for each in self._outputs.values() if not each.destination.is_extra]
        return self._dropped + max([0, *(each.dropped for each in self._encoders.values())]) + max([0, *outputs])

    def write(self, item: Frame | Sound) -> None:
        """Pass on a frame or some sound. A frame that has not been filtered goes to nothing that may record it."""
        if isinstance(item, Frame) and not item.outage:
            self._show(item.picture, item.signal.fps)
        for encoding, encoder in self._encoders.items():
            if isinstance(item, Sound) or item.filtered or encoding.is_original:
                encoder.put(item)

    def check(self) -> tuple[OutputStatus, ...]:
        """Return the outputs' statuses, and let go of those that have been finished or given up."""
        for output, deadline in list(self._closing.items()):
            if output.worker.has_finished or clock.now() > deadline:
                _, state, error = output.abandon()
                self._dropped += output.dropped * (not output.destination.is_extra)
                if output in self._judged and state is OutputState.ENDED:
                    self.failure = self.failure or error
                elif error and not (self._persistent or output.destination.is_extra):
                    self._log.warning("%s", error)
                self._judged.discard(output)
                del self._closing[output]
        return *(each.check() for each in self._outputs.values()), *([self._virtual.status] if self._virtual else [])

    def _show(self, picture: Yuv, fps: float) -> None:
        """Write to the virtual camera. That is a copy in memory, and so needs no thread."""
        if virtual := self._virtual:
            self._virtual_header = self._virtual_header or Header(picture.size, exact_rate(fps), is_live=True)
            virtual.take(Packet(self._virtual_header, picture))
            if (error := virtual.status.error) and not (self._persistent or virtual.has_worked):
                raise error  # before any file has been touched
