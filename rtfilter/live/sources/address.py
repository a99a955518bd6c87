"""Tell what kind of thing a SOURCE argument names, and name it back without its secrets."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from rtfilter.errors import RtfilterError
from rtfilter.live.sources.cameras import Listed, list_cameras

SCHEME = re.compile(r"([a-z][a-z0-9+.-]+):/+", re.IGNORECASE)  # two letters or more: C:/ is a drive
MAX_CAMERA_INDEX = 99  # OpenCV reads the hundreds of an index as the number of a back end


class Kind(Enum):
    CAMERA = auto()
    STREAM = auto()
    FILE = auto()


@dataclass(frozen=True)
class Address:
    kind: Kind
    target: int | str  # what is opened
    name: str  # what messages and titles show


def parse_address(text: str | None) -> Address:
    """None is the first real camera."""
    if text is None:
        return _first_camera()
    if text.isdecimal() and int(text) <= MAX_CAMERA_INDEX:
        return Address(Kind.CAMERA, int(text), f"camera {int(text)}")
    if text == "-":
        return Address(Kind.FILE, "pipe:0", "standard input")
    if scheme := SCHEME.match(text):
        return Address(Kind.STREAM, text, f"{scheme[1]}://{_host(text[scheme.end() :])}")
    return _local_address(text)


def _first_camera() -> Address:
    cameras = list_cameras()
    if real := [camera for camera in cameras if not camera.is_virtual]:
        return _address_of(real[0])
    if cameras:
        raise RtfilterError(f"there is no camera but the virtual {cameras[0].name}; connect one, or name a SOURCE")
    return parse_address("0")


def _camera_named(text: str) -> Address | None:
    cameras = [camera for camera in list_cameras() if text and text.casefold() in camera.name.casefold()]
    cameras = [camera for camera in cameras if text.casefold() == camera.name.casefold()] or cameras
    if len({camera.name for camera in cameras}) > 1:
        raise RtfilterError(f"{text} fits several cameras: {'; '.join(f'{c.number}, {c.name}' for c in cameras)}")
    return _address_of(cameras[0]) if cameras else None


def _address_of(camera: Listed) -> Address:
    return Address(Kind.CAMERA, camera.number, f"camera {camera.number} ({camera.name})")


def _host(rest: str) -> str:
    """Keep only host and port: cameras also take passwords in the path and the query."""
    authority, *tail = re.split(r"[/?#]", rest, maxsplit=1)
    if tail and "@" in tail[0]:  # perhaps a password holds a slash, so nothing is known to be the host
        return "..."
    return authority.rpartition("@")[2]


def _local_address(text: str) -> Address:
    path = Path(text)
    name = text.encode(errors="replace").decode()
    try:
        path.stat()
    except OSError as error:
        if camera := _camera_named(text):
            return camera
        name = re.sub(r".*:.*@", "...@", name)  # a URL that lacks its scheme
        raise RtfilterError(
            f"cannot open {name}: {error.strerror}. "
            "SOURCE is a camera's index or name, a device, a video file or a stream URL"
        ) from error
    if path.is_dir():
        raise RtfilterError(f"{name} is a folder; give a video file, or use `rtfilter denoise` for a folder of images")
    if path.is_char_device():
        return Address(Kind.CAMERA, str(path.absolute()), f"camera {name}")
    return Address(Kind.FILE, str(path.absolute()), name)  # FFmpeg would read a relative "a:b.mp4" as a protocol
