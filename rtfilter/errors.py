"""Failures that the command line reports as a message, with no traceback."""

DONE, FAILED, WRONG_USAGE, INTERRUPTED = 0, 1, 2, 130  # the command's exit statuses


class RtfilterError(Exception):
    """The job cannot be done. The message names the cause and the way out."""


class UsageError(RtfilterError):
    """The request itself is wrong, whatever the input holds."""
