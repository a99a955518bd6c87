"""Answer the service's HTTP requests: the page, the API and the pictures."""

import asyncio
import json
import re
import socket
import threading
from collections.abc import AsyncGenerator, Callable, Collection, Iterator
from contextlib import aclosing, contextmanager, suppress
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from rtfilter.denoiser import SUMMARIES
from rtfilter.live.commands import Attach
from rtfilter.live.config import ConfigError
from rtfilter.live.destinations import PIPE_FORMATS, Destination, Kind
from rtfilter.live.outputs.supervisor import OutputState
from rtfilter.service.camera import Camera
from rtfilter.service.cameras import Cameras, devices
from rtfilter.service.guard import add_headers, guard, is_browsing, lone_page, refusal
from rtfilter.service.pictures import VIEWS
from rtfilter.service.remote_changes import checked_changes, with_output, without_output
from rtfilter.service.settings import Table
from rtfilter.service.store import SettingsFileError

PAGE = Path(__file__).with_name("page")
# Not from `mimetypes`, which on Windows asks the registry, where scripts are often plain text.
CONTENT_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
PAGE_FILES = {f"/{path.name}": path for path in PAGE.iterdir() if path.suffix in CONTENT_TYPES.keys() - {".html"}}
PAGE_FILES["/"] = PAGE / "index.html"
MJPEG = "multipart/x-mixed-replace; boundary=frame"
LARGEST_BODY = 16 * 1024
MOST_CLIENTS = 32  # of pictures and streams at once
FRAME_WAIT_SECONDS = 15.0  # longer than a stream gets to answer
STALL_SECONDS = 30.0  # a client that takes nothing for so long is let go
CHECK_SECONDS = 1.0  # between looks at whether a stream's camera is still there
STREAM_VIEWS = ("filtered", "original")
SEND_BUFFER_BYTES = 128 * 1024  # What the system holds for a slow client is old by the time it arrives.


class RequestError(Exception):
    """A request cannot be met. The arguments are the status and the message."""


def make_application(cameras: Cameras) -> web.Application:
    routes = _Routes(cameras)
    application = web.Application(
        middlewares=[guard(lambda: cameras.token), _as_refusals], client_max_size=LARGEST_BODY
    )
    application.on_response_prepare.append(add_headers)
    application.add_routes(
        [
            *(web.get(route, _page_file) for route in PAGE_FILES),
            web.get("/health", routes.health),
            web.get("/api/choices", _choices),
            web.get("/api/settings-file", routes.settings_file),
            web.get("/api/token", routes.token),
            web.get("/api/cameras", routes.list_all),
            *(web.route(method, "/api/cameras/{name:[^/]+}", routes.change) for method in ("PUT", "PATCH", "DELETE")),
            web.get("/api/cameras/{name:[^/]+}/recordings", routes.recordings),
            web.post("/api/cameras/{name:[^/]+}/outputs", routes.add_output),
            web.delete("/api/cameras/{name:[^/]+}/outputs/{id}", routes.remove_output),
            web.get("/cameras/{name:[^/]+}/frame.jpg", routes.frame),
            web.get("/cameras/{name:[^/]+}/stream.mjpeg", routes.mjpeg, allow_head=False),
            web.get("/cameras/{name:[^/]+}/stream.ts", routes.transport_stream, allow_head=False),
        ]
    )
    return application


@web.middleware
async def _as_refusals(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except RequestError as error:
        return refusal(*error.args)
    except ConfigError as error:
        return refusal(400, str(error), key=error.key)
    except SettingsFileError as error:
        return refusal(409, str(error))
    except web.HTTPRequestEntityTooLarge:
        return refusal(413, f"a body can have at most {LARGEST_BODY} bytes")


async def _page_file(request: web.Request) -> web.Response:
    path = PAGE_FILES[request.path]
    return web.Response(body=path.read_bytes(), content_type=CONTENT_TYPES[path.suffix], charset="utf-8")


async def _choices(_: web.Request) -> web.Response:
    """Give what the page offers to choose from: the methods, and this machine's real cameras."""
    return web.json_response({"methods": SUMMARIES, "devices": await asyncio.to_thread(devices)})


class _Routes:
    """The handlers that need the cameras."""

    def __init__(self, cameras: Cameras) -> None:
        self._cameras = cameras
        self._clients = 0

    async def health(self, _: web.Request) -> web.Response:
        is_down = any(camera.is_down for camera in self._cameras.by_name.values())
        return web.Response(status=503 if is_down else 200)

    async def token(self, _: web.Request) -> web.Response:
        """Give the token to the page, which has only the cookie, for the addresses that it copies."""
        return web.json_response({"token": self._cameras.token})

    async def settings_file(self, _: web.Request) -> web.Response:
        return web.json_response({"error": self._cameras.mistake, "path": str(self._cameras.store.path)})

    async def list_all(self, _: web.Request) -> web.Response:
        return web.json_response({name: camera.status() for name, camera in self._cameras.by_name.items()})

    async def recordings(self, request: web.Request) -> web.Response:
        return web.json_response(await asyncio.to_thread(self._camera(request).kept))

    async def change(self, request: web.Request) -> web.Response:
        """Add or replace a camera, change some of its settings or its name, or remove it."""
        if request.method == "DELETE":
            return await self._edit(request, lambda _: None)
        body = await _json_object(request)
        if not isinstance(new_name := body.pop("name", None), str | None):
            raise ConfigError("name", "it must be text")
        return await self._edit(
            request, lambda old: checked_changes(body, old, replacing=request.method == "PUT"), new_name
        )

    async def add_output(self, request: web.Request) -> web.Response:
        address = (await _json_object(request)).get("address")
        return await self._edit(request, lambda present: with_output(present, address))

    async def remove_output(self, request: web.Request) -> web.Response:
        return await self._edit(request, lambda present: without_output(present, request.match_info["id"]))

    async def _edit(
        self, request: web.Request, edit: Callable[[Table], Table | None], new_name: str | None = None
    ) -> web.Response:
        """Save the changes that `edit` gives for a camera's table, and answer with its status."""
        name, store = request.match_info["name"], self._cameras.store
        is_new = name not in self._cameras.by_name

        def checked(present: Table | None) -> Table | None:
            if present is None and request.method != "PUT":
                raise RequestError(404, "there is no such camera")
            if present is not None and request.headers.get("If-None-Match") == "*":
                raise RequestError(412, "there is a camera of that name already")
            return edit(present or {})

        await self._cameras.follow(lambda: store.change(name, checked, new_name))
        if (camera := self._cameras.by_name.get(new_name or name)) is None:
            return web.Response(status=204)
        return web.json_response(camera.status(), status=201 if is_new else 200)

    async def frame(self, request: web.Request) -> web.Response:
        """Give the camera's next picture; or with `after`, its newest as soon as that is not the one so numbered."""
        view, after = _view(request), request.query.get("after", "")
        with self._using_camera(request) as camera:
            number = int(after) if re.fullmatch(r"[0-9]{1,15}", after) else camera.pictures.number
            try:
                async with asyncio.timeout(FRAME_WAIT_SECONDS):
                    number, jpeg = await camera.pictures.next_jpeg(view, number)
            except TimeoutError:
                raise RequestError(503, camera.status()["error"] or "the camera sends no picture") from None
        return web.Response(body=jpeg, content_type="image/jpeg", headers={"Frame-Number": str(number)})

    async def mjpeg(self, request: web.Request) -> web.StreamResponse:
        """Send the newest picture whenever the client has taken the last."""
        view = _view(request)
        if is_browsing(request):
            return lone_page("watch.html")
        with self._using_camera(request) as camera:
            return await self._stream(request, camera, MJPEG, _jpeg_parts(camera, view))

    async def transport_stream(self, request: web.Request) -> web.StreamResponse:
        """Send H.264 and sound. A client that falls behind skips to a later key frame."""
        view = _view(request, STREAM_VIEWS)
        if is_browsing(request):
            return lone_page("watch.html")
        with self._using_camera(request) as camera:
            return await self._stream(request, camera, "video/mp2t", _chunks(camera, view))

    async def _stream(
        self, request: web.Request, camera: Camera, content_type: str, parts: AsyncGenerator[bytes]
    ) -> web.StreamResponse:
        """Send the parts until the camera is removed, the token is changed, or the client leaves or stalls."""
        response, token = web.StreamResponse(headers={"Content-Type": content_type}), self._cameras.token
        if (transport := request.transport) is None:
            return response
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        try:
            async with aclosing(parts):
                await response.prepare(request)
                async for part in parts:
                    if camera not in self._cameras.by_name.values() or token != self._cameras.token:
                        break
                    if part:
                        await asyncio.wait_for(response.write(part), STALL_SECONDS)
        except (TimeoutError, ConnectionError):
            transport.abort()
        return response

    def _camera(self, request: web.Request) -> Camera:
        if (camera := self._cameras.by_name.get(request.match_info["name"])) is None:
            raise RequestError(404, "there is no such camera")
        return camera

    @contextmanager
    def _using_camera(self, request: web.Request) -> Iterator[Camera]:
        camera = self._camera(request)
        if self._clients >= MOST_CLIENTS:
            raise RequestError(503, f"there can be at most {MOST_CLIENTS} viewers at once")
        self._clients += 1
        try:
            with camera.in_use():
                yield camera
        finally:
            self._clients -= 1


def _view(request: web.Request, views: Collection[str] = VIEWS) -> str:
    if (view := request.query.get("view", "filtered")) not in views:
        raise RequestError(400, f"view: it must be one of {', '.join(views)}")
    return view


async def _json_object(request: web.Request) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(body := json.loads(await request.read()), dict):
            return body
    raise RequestError(400, "the body must be a JSON object of settings")


async def _jpeg_parts(camera: Camera, view: str) -> AsyncGenerator[bytes]:
    """Yield the parts of an MJPEG stream, and an empty one every CHECK_SECONDS while there is none."""
    number = None
    while True:
        part = b""
        with suppress(TimeoutError):
            number, jpeg = await asyncio.wait_for(camera.pictures.next_jpeg(view, number), CHECK_SECONDS)
            part = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n%b\r\n" % (len(jpeg), jpeg)
        yield part


async def _chunks(camera: Camera, view: str) -> AsyncGenerator[bytes]:
    """Yield the bytes of an output of the client's own, and none every CHECK_SECONDS while that has none."""
    loop, chunks, taken = asyncio.get_running_loop(), asyncio.Queue[bytes](), threading.Semaphore(0)
    has_left = False

    def send(data: bytes) -> None:  # on the output's thread, which it holds up as a slow server would
        if not has_left:
            loop.call_soon_threadsafe(chunks.put_nowait, data)
            taken.acquire()

    output = Destination(Kind.VIEWER, "", "stream.ts", PIPE_FORMATS["mpegts"], True, send, view == "original")
    camera.runner.send(Attach(output, True))
    try:
        while not any(each[:2] == (output, OutputState.ENDED) for each in camera.runner.status.outputs):
            data = b""
            with suppress(TimeoutError):
                data = await asyncio.wait_for(chunks.get(), CHECK_SECONDS)
                taken.release()
            yield data
    finally:
        has_left = True
        taken.release()
        camera.runner.send(Attach(output, False))
