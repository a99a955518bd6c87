"""Have FFmpeg check a server's TLS certificate, which it does not do unasked, and name what a server or we refuse."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import av
import av.logging

from rtfilter.live.addresses import split
from rtfilter.live.failures import CertificateError, PasswordError

# PyAV's Linux wheels look only where Red Hat keeps the authorities. On Windows and macOS, FFmpeg asks the system.
LINUX_AUTHORITIES = (
    "/etc/ssl/certs/ca-certificates.crt",  # Debian, Ubuntu, Arch, Alpine
    "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",  # Fedora, Red Hat
    "/etc/ssl/ca-bundle.pem",  # openSUSE
    "/etc/ssl/cert.pem",
)
# FFmpeg's error code is a general one, so only its log tells. Windows speaks of a security context, and macOS of less.
_REFUSAL = re.compile(r"certificate|security context|negotiate TLS", re.IGNORECASE)
_DENIAL = re.compile(r"password|credentials|authenticat", re.IGNORECASE)  # RTMP has no code for it either
_TRUST_ANY = "To trust any certificate, pass --no-verify-tls (in the settings: no-verify-tls = true)"


def tls_options(verify: bool) -> dict[str, str]:
    """Return the options with which FFmpeg checks certificates, or not. They do nothing to a connection without TLS."""
    authorities = _authorities()
    return {"tls_verify": str(int(verify))} | ({"ca_file": authorities} if verify and authorities else {})


@contextmanager
def naming_refusals(url: str) -> Iterator[list[tuple[int, str, str]]]:
    """Raise CertificateError or PasswordError if PyAV fails inside the block for that reason. Give FFmpeg's log.

    Use it only in a child process: a decoder's threads can deadlock while Python listens to FFmpeg's log.
    """
    av.logging.set_skip_repeated(False)  # or a second refusal would not be logged
    av.logging.set_level(av.logging.ERROR)
    with av.logging.Capture() as log:
        try:
            yield log
        except av.FFmpegError as error:
            _, login, server, _ = split(url)
            if refusals := [text for _, origin, text in log if origin == "tls" and _REFUSAL.search(text)]:
                raise CertificateError(f"its TLS certificate {_fault(refusals[0], server)}. {_TRUST_ANY}") from None
            is_denied = any(origin.startswith("rtmp") and _DENIAL.search(text) for _, origin, text in log)
            if (
                isinstance(error, av.HTTPUnauthorizedError)
                or is_denied
                or (login and isinstance(error, av.HTTPForbiddenError))
            ):
                advice = "Give its address again, with the right ones"
                raise PasswordError(f"it refuses the user name or password. {advice}") from None
            raise


def _authorities() -> str | None:
    """Return the file that lists the trusted authorities, or None to leave that to FFmpeg."""
    usual = LINUX_AUTHORITIES if sys.platform == "linux" else ()
    return os.environ.get("SSL_CERT_FILE") or next((path for path in usual if Path(path).is_file()), None)


def _fault(logged: str, server: str) -> str:
    """Return what is wrong with a certificate, and how to trust that one."""
    if "hostname" in logged:
        return "is for another name. Reach the server by the name that its certificate has"
    fault = "has expired, or is not signed by an authority that this system trusts. To trust that one certificate"
    if sys.platform != "linux":
        return f"{fault}, add it to the system's"
    if not Path(_authorities() or "").is_file():
        return "cannot be checked, since no authorities were found (install ca-certificates, or set SSL_CERT_FILE)"
    saving = f"openssl s_client -connect {server} </dev/null | openssl x509 >camera.pem"
    return f"{fault}, save it with `{saving}`, and start rtfilter with SSL_CERT_FILE=camera.pem"
