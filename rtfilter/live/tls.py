"""Have FFmpeg check a server's TLS certificate, which it does not do unasked, and recognise when it refuses one."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto
from pathlib import Path

from rtfilter.errors import RtfilterError

# PyAV's Linux wheels look only where Red Hat keeps the authorities. On Windows and macOS, FFmpeg asks the system.
LINUX_AUTHORITIES = (
    "/etc/ssl/certs/ca-certificates.crt",  # Debian, Ubuntu, Arch, Alpine
    "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",  # Fedora, Red Hat
    "/etc/ssl/ca-bundle.pem",  # openSUSE
    "/etc/ssl/cert.pem",
)
# FFmpeg's error code is a general one, so only its log tells. Windows' TLS library speaks of a security context.
_REFUSAL = re.compile(r"certificate|security context", re.IGNORECASE)
HOW_TO_ACCEPT = "If it signs its own, as many cameras do, pass --no-verify-tls (in the settings: no-verify-tls = true)"


class OnBadCertificate(Enum):
    """What to do about a server whose certificate cannot be trusted."""

    REFUSE = auto()
    WARN = auto()
    ACCEPT = auto()


class BadCertificateError(RtfilterError):
    """A server's certificate was refused, before anything was sent to it. The message says why."""


def verifying_options() -> dict[str, str]:
    """Return the options with which FFmpeg checks certificates. They do nothing to a connection without TLS."""
    authorities = _authorities()
    return {"tls_verify": "1"} | ({"ca_file": authorities} if authorities else {})


@contextmanager
def recognising_bad_certificates() -> Iterator[None]:
    """Raise BadCertificateError if PyAV fails inside the block because of a certificate. This loads PyAV."""
    import av
    import av.logging

    av.logging.set_skip_repeated(False)  # or a second refusal would not be logged
    av.logging.set_level(av.logging.ERROR)
    try:
        with av.logging.Capture() as log:
            yield
    except av.FFmpegError as error:
        if refusals := [text for _, origin, text in log if origin == "tls" and _REFUSAL.search(text)]:
            raise BadCertificateError(f"its TLS certificate {_fault(refusals[0])}") from error
        raise
    finally:
        av.logging.set_level(None)  # a decoder's threads can deadlock in Python's log


def _authorities() -> str | None:
    """Return the file that lists the trusted authorities, or None to leave that to FFmpeg."""
    usual = LINUX_AUTHORITIES if sys.platform == "linux" else ()
    return os.environ.get("SSL_CERT_FILE") or next((path for path in usual if Path(path).is_file()), None)


def _fault(logged: str) -> str:
    if "hostname" in logged:
        return "is for another name"
    if sys.platform == "linux" and not Path(_authorities() or "").is_file():
        return "cannot be checked, since no authorities were found (install ca-certificates, or set SSL_CERT_FILE)"
    return "has expired, or is not signed by an authority that this system trusts"
