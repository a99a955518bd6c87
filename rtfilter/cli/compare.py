"""Score denoisers, yours, ours and FFmpeg's, on the same clips, and write a report."""

import argparse
import itertools
import sys
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from rtfilter.cli.compiling import announce_compiling
from rtfilter.cli.process import flush_standard_output, termination_as_interrupt
from rtfilter.comparison.harness import DEFAULT_NOISE, DEFAULT_TIMEOUT, Comparison, Row
from rtfilter.comparison.noises import CAMERA_NOISES
from rtfilter.comparison.results import REPORT, printable, recorded, table
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.options.values import duration, positive_integer

DEFAULT_FOLDER = "comparison"
BAR_FORMAT = "{n}/{total} |{bar:20}| {elapsed}  {desc}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `rtfilter compare` to its parser."""
    add = parser.add_argument
    add("clips", nargs="*", metavar="CLIP", help="a video, an image, a folder or built-in:fixed (default: built-in)")
    add(
        "--with",
        action="append",
        dest="contenders",
        metavar="CONTENDER",
        help="a method, ffmpeg:GRAPH, python:FILE:FUNCTION or 'command:WORDS {input} {output}'; {2,4,8} in it tries "
        "each value, if quoted. Repeat it for more (default: our video methods, and FFmpeg's denoisers, tuned)",
    )
    kinds = ", ".join(["white:SIGMA", *CAMERA_NOISES])
    add("--noise", action="append", metavar="KIND", help=f"to add: {kinds}; may be repeated (default: {DEFAULT_NOISE})")
    add("--reference", metavar="CLEAN|mean", help="for noisy clips: the clean ones, or mean for a still scene")
    add("--no-align", dest="align", action="store_false", help="take the reference's frames, place and tags as given")
    add("--stills", action="store_true", help="take a folder's pictures one by one, and not as frames")
    add("--frames", type=positive_integer, metavar="N", help="read only so many of each clip")
    add("--yuv", action="store_true", help="add noise to a video's own YUV planes and score those, instead of RGB")
    add("--seed", type=int, default=0, metavar="N", help="of the noise (default: %(default)s)")
    add("--timeout", type=duration, default=DEFAULT_TIMEOUT, metavar="SECONDS", help="for each run (default: 600)")
    add("--output", type=Path, metavar="FOLDER", help=f"for the results (default: {DEFAULT_FOLDER}, numbered if taken)")
    add("--overwrite", action="store_true", help="replace the results that are in that folder")


def run(arguments: argparse.Namespace) -> None:
    """Run the comparison, and print the rows that it has finished, however it ends."""
    from tqdm import tqdm

    names = "noise", "reference", "stills", "frames", "yuv", "align", "seed", "timeout"
    options = {name: vars(arguments)[name] for name in names}
    warn, note = partial(_tell, "warning"), partial(_tell, "note")
    try:
        comparison = Comparison(arguments.clips, arguments.contenders, warn, note, **options)
    except ValueError as error:
        raise UsageError(str(error)) from error
    folder = arguments.output or _unused_folder()
    rows: list[Row] = []
    try:
        with (
            termination_as_interrupt(),
            announce_compiling(),
            tqdm(total=comparison.expected_rows, bar_format=BAR_FORMAT, disable=None, leave=False) as bar,
            closing(recorded(comparison, folder, arguments.overwrite, arguments.command_line)) as running,
        ):
            comparison.on_step = lambda step: bar.set_description_str(printable(step))
            for row in running:
                rows.append(row)
                bar.total = max(comparison.expected_rows, len(rows))  # a stack's channels were not counted
                bar.update()
    finally:
        if rows:
            with suppress(BrokenPipeError):  # the exit status must still tell of failures
                print(table(rows), "", comparison.method, sep="\n")
                if (folder / REPORT).exists():
                    print(f"Open {printable(str(folder / REPORT))}")
                flush_standard_output()
    if failures := sum(row.error is not None for row in rows):
        raise RtfilterError(f"{failures} of the {len(rows)} rows failed")


def _tell(kind: str, message: str) -> None:
    from tqdm import tqdm

    tqdm.write(f"rtfilter: {kind}: {printable(message)}", file=sys.stderr)


def _unused_folder() -> Path:
    names = itertools.chain([DEFAULT_FOLDER], (f"{DEFAULT_FOLDER}-{number}" for number in itertools.count(2)))
    return next(path for path in map(Path, names) if not path.exists())
