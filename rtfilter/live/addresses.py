"""Read a URL as people type it, with any password in it, and give it a name that is safe to show."""

import os
import re
from typing import Any
from urllib.parse import quote

from rtfilter.live.failures import RefusedError

SCHEME = re.compile(r"([a-z][a-z0-9+.-]+):/+", re.IGNORECASE)  # two letters or more: C:/ is a drive
_NUMERIC = r"(?:\d{1,3}(?:\.\d{1,3}){3}|\[[0-9a-f:.]+(?:%\w+)?\])"
_NAME = r"(?:[\w-]+\.)*(?!\d+\b(?!-))[\w-]+\.?"  # whose last label is no number
_PORT = r":\d{1,5}"
_SERVER = re.compile(rf"(?:{_NUMERIC}|{_NAME})?(?:{_PORT})?(?=[/?]|$)", re.IGNORECASE)
_SURELY_SERVER = re.compile(rf"(?:{_NUMERIC}(?:{_PORT})?|{_NAME}{_PORT}|localhost)(?=[/?]|$)", re.IGNORECASE)
_QUERY_VALUE = re.compile(r"/.*\?.*=")
_UNCLEAR = "write it as SCHEME://USER:PASSWORD@HOST/PATH"


def split(url: str) -> tuple[str, str, str, str]:
    """Return a URL's scheme, login, server and the rest. Raise RefusedError if a password could be in the wrong one.

    A password may hold `#`, `/`, `?` and `@`, and a path or a query may hold `@` too.
    """
    scheme = SCHEME.match(url)
    assert scheme
    text = url[scheme.end() :]
    authority = re.split("[/?#]", text, maxsplit=1)[0]
    starts = [at.end() for at in re.finditer("@", text)]  # where the server may begin
    usual = authority.rfind("@") + 1  # where it does if the password holds none of those signs
    if later := [start for start in starts if start > usual and ":" in authority and _SERVER.match(text, start)]:
        sure = [start for start in later if _SURELY_SERVER.match(text, start)]
        if not _SERVER.match(text, usual):
            usual = (sure or later)[0]
        elif not _QUERY_VALUE.search(text, usual, later[0]):  # both readings are possible
            if not sure:
                problem = "an @ in it may end a password, or be part of the path"
                raise RefusedError(f"the address is unclear: {problem}. Percent-encode / as %2F, or that @ as %40")
            usual = sure[0]
    if not (server := _SERVER.match(text, usual)):
        raise RefusedError(f"the address has no host, or lacks the @ after its password; {_UNCLEAR}")
    return scheme[1].lower(), text[: max(usual - 1, 0)], server[0], text[server.end() :]


def for_ffmpeg(url: str) -> str:
    """Return a URL that FFmpeg cannot misread, or raise RefusedError. It knows a scheme only in lower case."""
    scheme, login, server, rest = split(url)
    login = re.sub(r"[#/?\s]", lambda special: quote(special[0], safe=""), login)
    return f"{scheme}://{login and login + '@'}{server}{rest}"


def safe_name(url: str) -> str:
    """Return only a URL's scheme, host and port; a path or a query may hold a password too."""
    try:
        scheme, _, server, rest = split(url)
    except RefusedError:
        return url.partition(":")[0] + "://..."
    return f"{scheme}://{'...' if '@' in rest else server}"


def shown(value: Any) -> Any:
    """Return a setting's value without anything that may be a password, even in an address that is mistyped."""
    if isinstance(value, list):
        return list(map(shown, value))
    if not isinstance(value, str):
        return value
    if SCHEME.match(text := value.strip()):
        return safe_name(text) + "/..." * (safe_name(text) != text)
    if os.path.lexists(text) or not re.search(r"..:\S", text):  # a drive has one letter, and a camera's name a space
        return value
    after = text.rpartition("@")[2]
    return "...@" + re.split("[/?#]", after)[0] if "@" in text and _SERVER.match(after) else text.split(":")[0] + ":..."
