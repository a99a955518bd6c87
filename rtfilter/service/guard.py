"""Guard the service, which shows a person's room: ask every request for the token, and refuse other sites' changes."""

import base64
import hashlib
import hmac
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from aiohttp import web
from aiohttp.typedefs import Handler

OPEN_ROUTES = ("/health",)
COOKIE_SECONDS = 400 * 24 * 3600  # the longest that browsers allow
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
LONE_PAGE_POLICY = (
    "default-src data:; connect-src 'self'; style-src 'unsafe-inline'; frame-ancestors 'none'; form-action 'self'"
)
QUOTES = "\"'`\u2018\u2019\u201c\u201d"  # straight and curly


def refusal(status: int, message: str, **more: str) -> web.Response:
    return web.json_response({"error": message, **more}, status=status)


def guard(token: Callable[[], str]) -> Any:
    """Return the middleware that lets a request through only if it has this token."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path in OPEN_ROUTES:
            return await handler(request)
        # A browser sends a host's cookies to all its ports, so each service names its own. A hash fits any header.
        port = request.host.rpartition(":")[2]
        name = f"rtfilter-{port}" if port.isascii() and port.isdecimal() else "rtfilter"
        cookie = hashlib.sha256(f"cookie {token()}".encode()).hexdigest()
        has_cookie = _is_same(request.cookies.get(name, ""), cookie)
        has_token = any(_is_same(each, token()) for each in _offered_tokens(request))
        if not (has_cookie or has_token):
            return _asking_for_the_token(request)
        is_change = request.method not in ("GET", "HEAD")
        # A page on another port of this host would be sent the cookie too. It must not show the camera either.
        if _is_from_another_origin(request) and (is_change or not (has_token or request.path == "/")):
            return refusal(403, "this comes from another site")
        answer = await handler(request)
        if request.path == "/" and not has_cookie:
            answer.set_cookie(
                name, cookie, max_age=COOKIE_SECONDS, httponly=True, samesite="Strict", secure=request.secure
            )
        return answer

    return check


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in HEADERS.items():
        response.headers.setdefault(name, value)


def is_browsing(request: web.Request) -> bool:
    """Return whether an address has been opened in a browser's tab. Some players ask for HTML, but none for this."""
    return "Upgrade-Insecure-Requests" in request.headers


def lone_page(name: str, status: int = 200, headers: dict[str, str] | None = None) -> web.Response:
    """Return a page that loads no other file, and so works without the cookie. Only its own script may run."""
    text = (Path(__file__).with_name("page") / name).read_text("utf-8")
    (script,) = re.findall(r"<script.*?>(.*?)</script>", text, re.DOTALL)
    policy = (
        f"{LONE_PAGE_POLICY}; script-src 'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
    )
    return web.Response(
        status=status,
        text=text,
        content_type="text/html",
        headers={"Content-Security-Policy": policy, **(headers or {})},
    )


def _asking_for_the_token(request: web.Request) -> web.Response:
    """Return a 401. Players send a password only when asked for Basic, but that makes a browser show a bare dialog."""
    if request.path == "/" and "text/html" in request.headers.get("Accept", ""):
        return lone_page("locked.html", 401, {"WWW-Authenticate": "Bearer"})
    response = refusal(401, "this needs the token; open the address that `rtfilter serve` has printed")
    is_from_the_page = "X-Requested-With" in request.headers
    response.headers["WWW-Authenticate"] = "Bearer" if is_from_the_page else 'Basic realm="rtfilter"'
    return response


def _offered_tokens(request: web.Request) -> list[str]:
    """Return what may be the token. People paste it in quotes, in its line of the file, or in an address."""
    typed = request.query.get("token", "").strip()
    after_key = re.sub(r"^.*?token\s*=", "", typed).strip().strip(QUOTES).strip()
    tokens = [typed, after_key, unquote(after_key.partition("&")[0])]
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        tokens.append(value.strip())
    elif scheme.lower() == "basic":
        with suppress(ValueError):
            tokens.append(base64.b64decode(value).decode().partition(":")[2])
    return tokens


def _is_same(offered: str, secret: str) -> bool:
    return hmac.compare_digest(offered.encode(errors="replace"), secret.encode())


def _is_from_another_origin(request: web.Request) -> bool:
    origin = request.headers.get("Origin")
    if origin is not None and origin.partition("://")[2] != request.host:  # a proxy may have added TLS
        return True
    return request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
