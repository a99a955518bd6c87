"""Parse the command line, run a subcommand and turn its failures into an exit status."""

import argparse
import sys
from collections.abc import Sequence
from types import ModuleType

from rtfilter import __version__
from rtfilter.cli import cameras, demo, denoise, estimate, live
from rtfilter.errors import DONE, FAILED, INTERRUPTED, WRONG_USAGE, RtfilterError, UsageError

# These modules import OpenCV and PyAV inside `run`: a process with a window must never load PyAV.
COMMANDS: dict[str, ModuleType] = {
    "demo": demo,
    "live": live,
    "cameras": cameras,
    "denoise": denoise,
    "estimate": estimate,
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="rtfilter", description="Denoise video and images, with nothing to tune.")
    parser.add_argument("--version", action="version", version=f"rtfilter {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        command.add_arguments(subparsers.add_parser(name, help=command.__doc__, description=command.__doc__))
    return parser


def _with_marks_joined(words: Sequence[str]) -> list[str]:
    """argparse would take a value such as -3.4e38 for an option."""
    rest = iter(words)
    return [f"{word}={next(rest, '')}" if word == "--nodata" else word for word in rest]


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(_with_marks_joined(sys.argv[1:] if argv is None else argv))
    try:
        COMMANDS[arguments.command].run(arguments)
    except RtfilterError as error:
        print(f"rtfilter: {error}", file=sys.stderr)
        return WRONG_USAGE if isinstance(error, UsageError) else FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    return DONE
