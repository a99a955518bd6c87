"""Show enough of an address to mend a typo in it, and take it back with what was hidden.

A secret may lie anywhere in a path or a query, and look like any word. So only what looks like the words and the small
numbers of cameras' own addresses is shown.
"""

import difflib
import functools
import re
from typing import Any
from urllib.parse import quote, unquote

from rtfilter.live.addresses import SCHEME, shown, split
from rtfilter.live.config import ConfigError
from rtfilter.live.failures import RefusedError

HIDDEN = "***"
WORDS = """
access action amp app asp av avc axis back bin cam camera cgi ch channel channels chn clean codec denoised door doorbell
driveway encoding entrance extra faststream flv format fps front garage garden gate h hd hevc high hls html image img
index isapi jpeg jpg live low m main master media mjpeg mjpg mode mpeg night office onvif picture play playlist porch
preview profile proto realmonitor resolution room rtsp sd sdp shot smp snapshot source src stream streaming sub subtype
track ts type u udp unicast url video videomain videostream videosub view yard
account auth key login pass passwd password pwd secret sig token user username usr
""".split()  # noqa: SIM905 (a list would take a line for each)
LIKENESS = 0.8  # of a mistyped word to the right one: a letter in five may be wrong
MOST_LETTERS = 24
_SECRET_KEY = re.compile(r"account|auth|key|login|pas|pw|secret|sig|token|use?r|^[up]$", re.IGNORECASE)
_PIECE = re.compile(r"[^/?&=;#]+")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^._-]")
_NUMBER = re.compile(r"\d{1,3}|\d\d0[1-3]")  # as in a recorder's channel 1601


def described(url: object) -> dict[str, Any] | None:
    """Return an address without its login and its secrets, its user, and whether it has a password. Else None."""
    try:
        scheme, login, server, rest = (
            split(url.strip()) if isinstance(url, str) and SCHEME.match(url.strip()) else ("",) * 4
        )
    except RefusedError:
        return {"address": shown(url), "user": "", "has_password": False}
    if not scheme:
        return None
    user, has_user, _ = login.partition(":")  # A login of one part may be a key.
    address = shown(url) if "@" in rest else f"{scheme}://{server}{_masked(rest, login)[0]}"
    return {"address": address, "user": unquote(user) * bool(has_user), "has_password": bool(login)}


def completed(address: str, user: str, password: str | None, stored: object) -> str:
    """Return an address with its login. What is HIDDEN in it, and a password that is None, come from the stored one.

    Raise ConfigError if they would go to another host, or anyone with the token could have them sent to their own.
    """
    if not SCHEME.match(address := address.strip()):
        return address
    try:
        scheme, login, server, rest = split(address)
        old = split(str(stored).strip()) if SCHEME.match(str(stored).strip()) else ("",) * 4
    except RefusedError as error:
        raise ConfigError("source", error) from error
    secrets, keeps_login = _masked(old[3], old[1])[1], password is None and not login and bool(old[1])
    if keeps_login or HIDDEN in rest:
        if (scheme, _host(server)) != (old[0], _host(old[2])):
            what = "the password" if keeps_login else f"what {HIDDEN} hides"
            raise ConfigError("source", f"a secret is never sent to another host unasked, so type {what} again")
        if rest.count(HIDDEN) not in (0, len(secrets)):
            raise ConfigError("source", f"keep every {HIDDEN}, or type the whole address")
        rest = re.sub(re.escape(HIDDEN), lambda _: secrets.pop(0), rest)
    if keeps_login:
        login = f"{quote(user, safe='')}:{old[1].partition(':')[2]}" if ":" in old[1] else old[1]
    elif password or (user and not login):
        login = f"{quote(user, safe='')}:{quote(password or '', safe='')}"
    return f"{scheme}://{login and login + '@'}{server}{rest}"


def _host(server: str) -> str:
    return re.sub(r":\d+$", "", server).lower()


def _masked(rest: str, login: str) -> tuple[str, list[str]]:
    """Return a path and a query with HIDDEN for each piece that may be a secret, and those pieces."""
    secrets, password = [], unquote(login.rpartition(":")[2])

    def mask(piece: re.Match[str]) -> str:
        before = rest[: piece.start()]
        is_of_secret_key = before.endswith("=") and _SECRET_KEY.search(re.split("[/?&=;#_]", before)[-2])
        if is_of_secret_key or unquote(piece[0]) == password or not _is_usual(piece[0]):
            secrets.append(piece[0])
            return HIDDEN
        return piece[0]

    return _PIECE.sub(mask, rest), secrets


@functools.lru_cache(maxsize=256)
def _is_usual(piece: str) -> bool:
    words = _WORD.findall(piece)
    return (
        len(piece) <= MOST_LETTERS
        and sum(map(str.isdecimal, words)) <= 2
        and all(
            _NUMBER.fullmatch(word) or difflib.get_close_matches(word.lower(), WORDS, 1, LIKENESS) for word in words
        )
    )
