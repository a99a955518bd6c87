"""Parse the command line, run a subcommand and turn its failures into an exit status."""

import argparse
import importlib
import sys
from collections.abc import Sequence
from types import ModuleType

from rtfilter import __version__
from rtfilter.cli.process import flush_standard_output, prepare_standard_streams, show_logs, silence_libraries
from rtfilter.errors import DONE, FAILED, INTERRUPTED, WRONG_USAGE, RtfilterError, UsageError, missing_library

# Each names a module of this package, with `add_arguments` and `run`; its docstring is the command's help.
# They import OpenCV and PyAV only inside `run`, so that --help is quick and needs neither.
COMMANDS = ("serve", "autostart", "demo", "live", "cameras", "denoise", "estimate", "compare", "compile", "gstreamer")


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


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv`, by default the process's own, and return the exit status."""
    prepare_standard_streams()
    silence_libraries()
    show_logs()
    try:
        try:
            _run(sys.argv[1:] if argv is None else argv)
        finally:
            flush_standard_output()
    except BrokenPipeError:
        pass  # The next program has read all it wants.
    except OSError as error:
        print("rtfilter", *filter(None, [error.filename]), error.strerror or error, sep=": ", file=sys.stderr)
        return FAILED
    except ModuleNotFoundError as error:
        print(f"rtfilter: {missing_library(error)}", file=sys.stderr)
        return FAILED
    except RtfilterError as error:
        print(f"rtfilter: {error}", file=sys.stderr)
        return WRONG_USAGE if isinstance(error, UsageError) else FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    return DONE


def _run(words: Sequence[str]) -> None:
    # A command does not pay for the libraries of the others.
    commands = words[:1] if words and words[0] in COMMANDS else COMMANDS
    arguments = build_parser(commands).parse_args(_join_nodata_value(words))
    arguments.command_line = ["rtfilter", *words]
    _load_command(arguments.command).run(arguments)
