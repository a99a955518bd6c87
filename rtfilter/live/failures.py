"""Name the failures of a source or an output that call for their own answer, and decide when to try again."""

import os
from collections.abc import Iterator

from rtfilter.errors import RtfilterError, missing_library

FIRST_WAIT_SECONDS = 0.25  # a blip is hardly noticed
LONGEST_WAIT_SECONDS = 5.0  # a rebooting camera is not hammered, and is found soon after it returns
STEADY_SECONDS = 2.0  # what has worked for less has not really come back
LOCKOUT_SECONDS = 30 * 60.0  # cameras lock an account after about five wrong passwords within this time
BOOTING_SECONDS = (12.0, 90.0)  # a password that has worked is tried twice more, since a booting camera may refuse it


class AddressError(RtfilterError):
    """A server is there, and its answer shows what is wrong with the address."""


class RefusedError(RtfilterError):
    """Waiting will not help: the user must change something."""


class PasswordError(RefusedError):
    """A server has refused the user name or password."""


class CertificateError(RefusedError):
    """A server's certificate was refused, before anything was sent to it."""


def explained(error: BaseException) -> RtfilterError:
    """Return an error whose message is known to hold no password."""
    if isinstance(error, RtfilterError):
        return error
    if isinstance(error, ModuleNotFoundError):
        return RefusedError(str(missing_library(error)))
    cause = getattr(error, "strerror", None)
    if cause and cause.startswith("Error number"):  # FFmpeg for Windows has no words for the network's errors.
        cause = os.strerror(abs(getattr(error, "errno", 0))).capitalize()
    return RtfilterError(cause or f"it failed with {type(error).__name__}")


class Backoff:
    """The waits between the attempts at one source or output, which double up to a limit."""

    def __init__(self) -> None:
        self._wait = FIRST_WAIT_SECONDS
        self._after_refusals: Iterator[float] = iter(())

    def after(self, error: BaseException, worked_for: float | None) -> float:
        """Return the seconds to wait after an attempt that worked for so long, or not at all, and then failed."""
        if worked_for is not None:
            self._after_refusals = iter(BOOTING_SECONDS)
            if worked_for >= STEADY_SECONDS:
                self._wait = FIRST_WAIT_SECONDS
        if isinstance(error, PasswordError):
            return next(self._after_refusals, LOCKOUT_SECONDS)
        wait, self._wait = self._wait, min(2 * self._wait, LONGEST_WAIT_SECONDS)
        return wait
