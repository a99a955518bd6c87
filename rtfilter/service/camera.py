"""Be the service's client of one camera's runner: send it what the routes ask for, and give its status as JSON."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rtfilter.live.addresses import shown
from rtfilter.live.commands import Configure, State, Status, Watch
from rtfilter.live.config import DEMO, CameraConfig, Controls, from_table
from rtfilter.live.destinations import Kind
from rtfilter.live.failures import CertificateError
from rtfilter.live.runner import Role, Runner
from rtfilter.live.sources import Source
from rtfilter.live.sources.demo import DemoSource
from rtfilter.live.sources.named import NamedSource
from rtfilter.options import options_of
from rtfilter.options.common import FilterConfig
from rtfilter.service.pictures import Pictures
from rtfilter.service.settings import Table

FORM_KEYS = (*options_of(FilterConfig), *options_of(Controls), "in-call", "virtual-camera", "no-verify-tls")


class Camera:
    """One camera of the service. It keeps no state but its settings; use it on the event loop."""

    def __init__(self, name: str, table: Table) -> None:
        log = logging.getLogger("rtfilter.cameras").getChild(name)

        def make_source(config: CameraConfig) -> Source:
            return DemoSource(config, log) if config.source == DEMO else NamedSource(config, log, endless=True)

        self.pictures = Pictures()
        self._table, self._config = table, from_table(table)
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

    def update(self, table: Table) -> None:
        """Take other settings, which have been checked."""
        if table != self._table:
            self._table, self._config = table, from_table(table)
            self.runner.send(Configure(self._config))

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
            "outputs": [
                {"name": destination.name, "state": state, "error": error and str(error)}
                for destination, state, error in status.outputs
                if not destination.is_extra
            ],
            **{key: getattr(figures, key) for key in ("method", "fps", "sigma", "stops", "dropped")},
            "frame_ms": figures.filter_ms,
            "load": figures.fps and min(1, (figures.filter_ms or 0) * figures.fps / 1000),
            "advice": _advice(status),
            "controls": {name.replace("_", "-"): each._asdict() for name, each in status.controls.items()},
            "needs_switch": status.needs_switch,
            "settings": {key: shown(value) for key, value in self._table.items()},
            "values": {key: config.value_of(key) for key in FORM_KEYS} | {"size": config.size and str(config.size)},
        }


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


def _advice(status: Status) -> str | None:
    """Return what the user should know of a running camera, if anything."""
    if status.state is not State.RUNNING:
        return None
    if not status.filter:
        return "The picture is not filtered yet: the filter is being prepared. The first time, that can take a minute."
    if status.is_preparing:
        return "The change is being prepared. The first time, that can take a minute."
    if status.figures.is_behind:
        is_costly = status.filter.method == "best"  # the others step down by themselves
        remedy = "Choose the method temporal" if is_costly else "Close other programs, or choose a smaller size"
        return f"This machine is too slow for these settings, so frames are lost. {remedy}."
    return "The light flickers. Turn on Deflicker." if status.flicker else None
