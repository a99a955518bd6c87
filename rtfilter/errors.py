"""Define the errors that the command line reports as a message without a traceback, and its exit statuses."""

# The command's exit statuses.
DONE = 0
FAILED = 1
WRONG_USAGE = 2
INTERRUPTED = 130


class RtfilterError(Exception):
    """Raised when a job cannot be done. The message names the cause and what to do about it."""


class UsageError(RtfilterError):
    """Raised when the options or arguments are wrong, whatever the input holds."""
