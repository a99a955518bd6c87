"""Failures that the command line reports as a message, with no traceback."""


class RtfilterError(Exception):
    """The job cannot be done. The message names the cause and the way out."""


class UsageError(RtfilterError):
    """The request itself is wrong, whatever the input holds."""
