"""Parse the command line, run a subcommand and turn its failures into an exit status."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from types import ModuleType

from rtfilter import __version__
from rtfilter.errors import DONE, FAILED, INTERRUPTED, WRONG_USAGE, RtfilterError, UsageError

# Each names a module of this package, with `add_arguments` and `run`; its docstring is the command's help.
# They import OpenCV and PyAV only inside `run`, because a process with a window must never load PyAV.
COMMANDS = ("serve", "autostart", "demo", "live", "cameras", "denoise", "estimate", "compare", "gstreamer")
STANDARD_ERROR = 2


def build_parser(commands: Sequence[str] = COMMANDS) -> argparse.ArgumentParser:
    """Import the modules of `commands`, and return a parser that has a subcommand for each."""
    parser = argparse.ArgumentParser(prog="rtfilter", description="Denoise video and images, with nothing to tune.")
    parser.add_argument("--version", action="version", version=f"rtfilter {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in commands:
        command = _load_command(name)
        command.add_arguments(subparsers.add_parser(name, help=command.__doc__, description=command.__doc__))
    return parser


def _load_command(name: str) -> ModuleType:
    return importlib.import_module(f"rtfilter.cli.{name}")


def _join_nodata_value(words: Sequence[str]) -> list[str]:
    """Rewrite `--nodata VALUE` as `--nodata=VALUE`, or argparse would take a value such as -3.4e38 for an option."""
    rest = iter(words)
    return [f"{word}={next(rest, '')}" if word == "--nodata" else word for word in rest]


def _replace_closed_standard_error() -> None:
    """Let messages go nowhere. Otherwise the first file opened would take the descriptor, and libraries write to it."""
    if sys.stderr is None:
        os.dup2(os.open(os.devnull, os.O_WRONLY), STANDARD_ERROR)
        os.set_inheritable(STANDARD_ERROR, True)
        sys.stderr = open(STANDARD_ERROR, "w", errors="replace")  # noqa: SIM115 (it stays open)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv`, by default the process's own, and return the exit status."""
    _replace_closed_standard_error()
    words = _join_nodata_value(sys.argv[1:] if argv is None else argv)
    # A command does not pay for the libraries of the others.
    commands = words[:1] if words and words[0] in COMMANDS else COMMANDS
    arguments = build_parser(commands).parse_args(words)
    try:
        _load_command(arguments.command).run(arguments)
        if sys.stdout:
            sys.stdout.flush()
    except BrokenPipeError:  # The next program has read all it wants. Python would flush again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print("rtfilter", *filter(None, [error.filename]), error.strerror or error, sep=": ", file=sys.stderr)
        return FAILED
    except RtfilterError as error:
        print(f"rtfilter: {error}", file=sys.stderr)
        return WRONG_USAGE if isinstance(error, UsageError) else FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    return DONE
