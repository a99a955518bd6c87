"""Work out which camera, stream or file a SOURCE argument names, and list the cameras that it can name."""

import os
import re
import sys
import unicodedata
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple

from rtfilter.errors import RtfilterError
from rtfilter.live.addresses import SCHEME, safe_name, shown
from rtfilter.live.failures import RefusedError
from rtfilter.live.opencv import load_opencv

MAX_CAMERA_INDEX = 99  # OpenCV reads the hundreds of an index as the number of a back end

VIDEO_DEVICES = Path("/sys/class/video4linux")
VIRTUAL_NAMES = re.compile(r"rtfilter|OBS Virtual Camera", re.IGNORECASE)
ONLY_DIRECTSHOW = "cannot be used: it has only a DirectShow driver"


class Origin(Enum):
    """The kinds of source. Pipes count as files, and every URL as a stream."""

    CAMERA = auto()
    STREAM = auto()
    FILE = auto()


@dataclass(frozen=True)
class Address:
    """A parsed SOURCE: what to open, and a name for it that holds no password."""

    origin: Origin
    target: int | str  # what is opened
    name: str  # what messages and titles show


class CameraInfo(NamedTuple):
    """A camera as the system lists it."""

    number: int
    name: str
    is_virtual: bool  # it may show our own output
    identity: Hashable = None  # stays the same when it is plugged into the same socket again, as its number may not


def parse_address(text: str | None) -> Address:
    """Return the address that a SOURCE argument names. None names the first camera that is not virtual."""
    if text is None:
        return _first_camera()
    if text.isdecimal() and int(text) <= MAX_CAMERA_INDEX:
        return Address(Origin.CAMERA, int(text), f"camera {int(text)}")
    if text == "-":
        return Address(Origin.FILE, "pipe:0", "standard input")
    if SCHEME.match(text):
        return Address(Origin.STREAM, text, safe_name(text))
    return _local_address(text)


def _first_camera() -> Address:
    """Return the first camera that is not virtual, or camera 0 if the system lists none at all."""
    cameras = list_cameras()
    if real := [camera for camera in cameras if not camera.is_virtual]:
        return _address_of(real[0])
    if cameras:
        raise RtfilterError(f"there is no camera but the virtual {cameras[0].name}; connect one, or name a SOURCE")
    return parse_address("0")


def _camera_named(text: str) -> Address | None:
    """Return the camera whose name is or contains `text`, or None. Raise RtfilterError if several names fit."""
    cameras = [camera for camera in list_cameras() if text and _folded(text) in _folded(camera.name)]
    cameras = [camera for camera in cameras if _folded(text) == _folded(camera.name)] or cameras
    if len({camera.name for camera in cameras}) > 1:
        raise RtfilterError(f"{text} fits several cameras: {'; '.join(f'{c.number}, {c.name}' for c in cameras)}")
    return _address_of(cameras[0]) if cameras else None


def _folded(name: str) -> str:
    """Return a name without the differences that do not show: of case, of width, and in how an accent is encoded."""
    return unicodedata.normalize("NFKC", name).casefold()


def _address_of(camera: CameraInfo) -> Address:
    return Address(Origin.CAMERA, camera.number, f"camera {camera.number} ({camera.name})")


def _local_address(text: str) -> Address:
    """Return the address of a file or device, or of the camera with that name if there is no such path."""
    path = Path(text)
    name = text.encode(errors="replace").decode()
    try:
        path.stat()
    except OSError as error:
        if camera := _camera_named(text):
            return camera
        if other := next((each for each in unusable_cameras() if text and _folded(text) in _folded(each)), None):
            raise RefusedError(f"{other} {ONLY_DIRECTSHOW}") from error
        raise RtfilterError(
            f"cannot open {shown(name)}: {error.strerror}, and no connected camera has that name. "
            "A source is a camera's index or name, a device, a video file or an address such as rtsp://camera/stream"
        ) from error
    if path.is_dir():
        raise RefusedError(f"{name} is a folder; give a video file, or use `rtfilter denoise` for a folder of images")
    if path.is_char_device():
        return Address(Origin.CAMERA, str(path.absolute()), f"camera {name}")
    return Address(Origin.FILE, str(path.absolute()), name)  # FFmpeg would read a relative "a:b.mp4" as a protocol


def backend() -> int:
    """Return OpenCV's back end for this system's cameras. Each numbers them in its own way, so only one may be used."""
    cv2 = load_opencv()
    return {"linux": cv2.CAP_V4L2, "darwin": cv2.CAP_AVFOUNDATION, "win32": cv2.CAP_MSMF}.get(sys.platform, cv2.CAP_ANY)


def list_cameras() -> list[CameraInfo]:
    """Return this machine's cameras, with the numbers by which OpenCV opens them."""
    load_opencv()
    from cv2_enumerate_cameras import enumerate_cameras

    found = enumerate_cameras(backend()) if backend() else []
    return sorted(
        CameraInfo(each.index, each.name or "", _is_virtual(each.index, each.name or ""), _identity(each))
        for each in found
    )


def unusable_cameras() -> list[str]:
    """Return the names of the cameras that Windows offers only through DirectShow, such as OBS's."""
    if sys.platform != "win32":
        return []
    from cv2_enumerate_cameras import enumerate_cameras

    usable = {each.name for each in list_cameras()}
    return [each.name for each in enumerate_cameras(load_opencv().CAP_DSHOW) if each.name not in usable]


class Finder:
    """Finds what a SOURCE names each time that it is opened, and never another device in a camera's place."""

    def __init__(self, text: str | None) -> None:
        self.is_lost = False  # while it is, only the same camera in the same socket will do
        self._text = text
        self._chosen: CameraInfo | None = None

    def find(self) -> Address:
        """Return the address that it has now, or raise RtfilterError."""
        if not (chosen := self._chosen):
            address = parse_address(self._text)
            listed = _listed_as(address.target) if address.origin is Origin.CAMERA else None
            if listed and self.is_lost:  # ours was never listed, so that is another
                raise RtfilterError(f"{address.name} is not connected. Plug it in again")
            self._chosen = listed
            return address
        cameras = list_cameras()
        same = [each for each in cameras if each.identity == chosen.identity]
        if self._text and not (self._text.isdecimal() or self.is_lost) and _folded(self._text) in _folded(chosen.name):
            same += [each for each in cameras if each.name == chosen.name]  # it may have moved to another socket
        if not same:
            raise RtfilterError(f"{chosen.name or f'camera {chosen.number}'} is not connected. Plug it in again")
        return _address_of(same[0])


def _listed_as(target: int | str) -> CameraInfo | None:
    """Return the camera that a number or a device now stands for, or None if it is not listed."""
    device = os.path.realpath(target) if isinstance(target, str) else f"/dev/video{target}"
    with suppress(NotImplementedError, OSError):  # a camera may open though none can be listed
        return next((each for each in list_cameras() if device == f"/dev/video{each.number}"), None)
    return None


def _identity(listed: Any) -> Hashable:
    """Return a listed camera's model and place. Its path is unique on Windows and macOS, but Linux reuses those."""
    if sys.platform != "linux":
        return listed.name, listed.path
    folder = VIDEO_DEVICES / f"video{listed.index}"
    socket = (folder / "device").resolve()
    node = _text_of(folder / "index")  # one device may have several, such as for colour and for infrared
    return listed.name, listed.vid, listed.pid, socket, node, _text_of(socket.parent / "serial")


def _text_of(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""


def _is_virtual(index: int, name: str) -> bool:
    """Return whether a camera is virtual, by its name or by a file that only v4l2loopback devices have."""
    return bool(VIRTUAL_NAMES.search(name)) or (VIDEO_DEVICES / f"video{index}/max_openers").exists()
