"""Open a camera's source each time that it is wanted, and never another device in its place."""

import argparse

from rtfilter.errors import RtfilterError
from rtfilter.live.addresses import safe_name
from rtfilter.live.geometry import Transform
from rtfilter.live.pipeline import Source
from rtfilter.live.sources import address, camera, open_source
from rtfilter.live.sources.address import Address, CameraInfo, Kind
from rtfilter.live.sources.demo import DemoSource
from rtfilter.options.live import camera_controls, on_bad_certificate
from rtfilter.service.settings import DEMO, shown

REFUSED_PASSWORD = "401 Unauthorized"  # in FFmpeg's message, for HTTP and RTSP alike
CAMERA_ADVICE = (
    "If another program is using it, close that one. Check too that it is connected, and that you may use it"
)


class Opener:
    """An opener that remembers which device a `source` has meant. Its number or a part of its name may fit another."""

    def __init__(self) -> None:
        self._chosen: tuple[str | None, CameraInfo] | None = None

    def open(self, options: argparse.Namespace) -> Source:
        """Return the open source, or raise RtfilterError."""
        if options.source == DEMO:
            demo = DemoSource(paced=True, dark=True)
            demo.set_mirror(options.mirror)
            return demo
        try:
            return open_source(
                self.find(options.source),
                Transform(options.size, options.rotate, options.mirror),
                fps=options.fps,
                paced=True,
                sound=not options.no_audio,
                controls=camera_controls(options),
                on_bad_certificate=on_bad_certificate(options),
            )
        except RtfilterError as error:
            raise RtfilterError(_for_the_page(error, options.source)) from error

    def find(self, source: str | None) -> Address:
        """Return the address that a `source` has now, or raise RtfilterError."""
        if self._chosen and self._chosen[0] == source:
            return _found_again(*self._chosen)
        found = address.parse_address(source)
        if found.kind is Kind.CAMERA and (identity := address.identity_of(found.target)) is not None:
            self._chosen = next(((source, each) for each in address.list_cameras() if each.identity == identity), None)
        return found


def _for_the_page(error: RtfilterError, source: str | None) -> str:
    """Return the message of `live` for a source that will not open, with advice that fits a service."""
    if isinstance(error.__cause__, FileNotFoundError):
        return f"there is no camera or file named {shown(source)}. Plug it in, or choose another source"
    if REFUSED_PASSWORD in str(error):
        return (
            f"{safe_name(str(source))} refuses the user name or password. Give its address again, with the right ones"
        )
    return str(error).replace(camera.ADVICE, CAMERA_ADVICE)


def _found_again(source: str | None, chosen: CameraInfo) -> Address:
    """Return the address of the same device. One that was chosen by its name may have moved to another socket."""
    listed = address.list_cameras()
    same = [each for each in listed if each.identity == chosen.identity]
    if source and not source.isdecimal() and source.casefold() in chosen.name.casefold():
        same += [each for each in listed if each.name == chosen.name]
    if not same:
        raise RtfilterError(f"{chosen.name or f'camera {chosen.number}'} is not connected. Plug it in again")
    return Address(Kind.CAMERA, same[0].number, f"camera {same[0].number} ({same[0].name})")
