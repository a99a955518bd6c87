"""Recognise a URL, and give it a name that is safe to show."""

import re

SCHEME = re.compile(r"([a-z][a-z0-9+.-]+):/+", re.IGNORECASE)  # two letters or more: C:/ is a drive


def safe_name(url: str) -> str:
    """Return only a URL's scheme, host and port; a path or a query may hold a password too."""
    scheme = SCHEME.match(url)
    assert scheme
    authority, *tail = re.split(r"[/?#]", url[scheme.end() :], maxsplit=1)
    is_unclear = tail and "@" in tail[0]  # perhaps a password holds a slash, so nothing is known to be the host
    return f"{scheme[1]}://{'...' if is_unclear else authority.rpartition('@')[2]}"
