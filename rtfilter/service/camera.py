"""Be the service's client of one camera's runner: send it what the routes ask for, and give its status as JSON."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtfilter.live.addresses import shown
from rtfilter.live.commands import Configure, State, Status, Watch
from rtfilter.live.config import DEMO, CameraConfig, Controls, from_table
from rtfilter.live.destinations import Destination, Kind
from rtfilter.live.failures import CertificateError
from rtfilter.live.outputs import files
from rtfilter.live.outputs.supervisor import OutputStatus
from rtfilter.live.runner import Role, Runner
from rtfilter.live.sources import Source
from rtfilter.live.sources.demo import DemoSource
from rtfilter.live.sources.named import NamedSource
from rtfilter.options import options_of
from rtfilter.options.common import FilterConfig
from rtfilter.service.masking import described
from rtfilter.service.pictures import Pictures
from rtfilter.service.remote_changes import output_id
from rtfilter.service.settings import Table

FORM_KEYS = (
    *options_of(FilterConfig),
    *options_of(Controls),
    "in-call",
    "virtual-camera",
    "no-verify-tls",
    "record",
    "record-limit",
)
_UNSAFE_IN_NAMES = re.compile(r'[%\\:*?"<>|]|^\.')  # for Windows, or as the start of a hidden file


class Camera:
    """One camera of the service. It keeps no state but its settings; use it on the event loop."""

    def __init__(self, name: str, table: Table, recordings: Path) -> None:
        log = logging.getLogger("rtfilter.cameras").getChild(name)

        def make_source(config: CameraConfig) -> Source:
            return DemoSource(config, log) if config.source == DEMO else NamedSource(config, log, endless=True)

        self.pictures = Pictures()
        self._stem = _UNSAFE_IN_NAMES.sub(lambda sign: f"%{ord(sign[0]):02X}", name)
        self._take(table, recordings)
        self.runner = Runner(
            self._config, make_source, Role(is_service=True, is_shown=True), self.pictures.publish, log
        )
        self.thread = self.runner.start()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Keep the camera open inside the block, and for a little while after it."""
        self.runner.send(Watch(+1))
        try:
            yield
        finally:
            self.runner.send(Watch(-1))

    def update(self, table: Table, recordings: Path) -> None:
        """Take other settings, which have been checked."""
        if (table, recordings) != (self._table, self._recording.parent):
            self._take(table, recordings)
            self.runner.send(Configure(self._config))

    def _take(self, table: Table, recordings: Path) -> None:
        self._table, self._recording = table, recordings / f"{self._stem}.mp4"
        self._config = replace(from_table(table), recording=str(self._recording))

    def kept(self) -> dict[str, Any]:
        """Return where the Record switch's files are, their size, and the date of the first. It reads the disk."""
        found: list[Path] = []
        since = None
        with suppress(OSError, ValueError):
            found = files.segments_of(self._recording, is_dated=True)
            since = files.date_of(found[0]) if found else None
        return {"folder": str(self._recording.parent), "bytes": sum(map(files.size_of, found)), "since": since}

    @property
    def is_down(self) -> bool:
        """Whether the camera is wanted but has failed, or one of its outputs has."""
        return any(_errors(self.runner.status).values()) or not self.thread.is_alive()

    def status(self) -> dict[str, Any]:
        """Return the state, the figures and the settings, as the API gives them."""
        status, config = self.runner.status, self._config
        figures, errors = status.figures, _errors(status)
        return {
            "state": status.state,
            "error": next(filter(None, errors.values()), None),
            "errors": errors,
            "is_untrusted": isinstance(status.error, CertificateError),
            "outputs": [_described_output(each) for each in status.outputs if not each.destination.is_extra],
            "address": described(config.source),
            **{key: getattr(figures, key) for key in ("method", "fps", "sigma", "stops", "dropped")},
            "frame_ms": figures.filter_ms,
            "load": figures.fps and min(1, (figures.filter_ms or 0) * figures.fps / 1000),
            "advice": _advice(status, config),
            "controls": {name.replace("_", "-"): each._asdict() for name, each in status.controls.items()},
            "needs_switch": status.needs_switch,
            "settings": {key: shown(value) for key, value in self._table.items()},
            "values": {key: config.value_of(key) for key in FORM_KEYS} | {"size": config.size and str(config.size)},
        }


def _described_output(status: OutputStatus) -> dict[str, Any]:
    destination, state, error = status
    return {
        "name": destination.name,
        "state": state,
        "error": error and str(error),
        "label": _label(destination),
        "records": destination.kind is Kind.FILE,
        "id": output_id(destination.target) if destination.kind is Kind.NETWORK else None,
    }


def _label(destination: Destination) -> str:
    if address := described(destination.target):
        return str(address["address"])
    return (
        "Recording" if destination.limit else "Virtual camera" if destination.kind is Kind.VIRTUAL else destination.name
    )


def _errors(status: Status) -> dict[str, str | None]:
    """Return the first error of each part of a camera, the gravest part first."""
    failed = [each for each in status.outputs if each.error and not each.destination.is_extra]
    errors = {
        "source": status.error,
        "outputs": next(
            (each.error for each in failed if each.destination.kind is not Kind.VIRTUAL), status.output_failure
        ),
        "virtual-camera": next((each.error for each in failed if each.destination.kind is Kind.VIRTUAL), None),
    }
    return {part: str(error) if error else None for part, error in errors.items()}


def _advice(status: Status, config: CameraConfig) -> str | None:
    """Return what the user should know of a running camera, if anything."""
    if status.state is not State.RUNNING:
        return None
    if not status.filter:
        return "The picture is not filtered yet: the filter is being prepared. The first time, that can take a minute."
    if status.is_preparing:
        return "The change is being prepared. The first time, that can take a minute."
    if status.figures.is_behind:
        is_costly = status.filter.method == "best"  # the others step down by themselves
        remedy = "Choose the method temporal" if is_costly else "Close other programs"
        remedy += ", or choose a smaller size" * (config.source != DEMO)
        return f"This machine is too slow for these settings, so frames are lost. {remedy}."
    return "The light flickers. Turn on Deflicker, under More." if status.flicker else None
