"""Score denoisers, yours, ours and FFmpeg's, on the same clips, and write a report."""

import argparse
import itertools
import sys
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from rtfilter.cli.denoise import silence_libraries
from rtfilter.comparison.harness import DEFAULT_NOISE, DEFAULT_TIMEOUT, Comparison, Row
from rtfilter.comparison.noises import CAMERA_NOISES
from rtfilter.comparison.results import REPORT, printable, recorded, table
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.options.values import number, positive_integer

DEFAULT_FOLDER = "comparison"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `rtfilter compare` to its parser."""
    add = parser.add_argument
    add("clips", nargs="*", metavar="CLIP", help="a video, an image or a folder (default: a built-in clip)")
    add(
        "--with",
        action="append",
        dest="contenders",
        metavar="CONTENDER",
        help="a method, ffmpeg:GRAPH, python:FILE:FUNCTION or 'command:WORDS {input} {output}'; {2,4,8} in it tries "
        "each value. Repeat it for more (default: our video methods, and FFmpeg's denoisers, tuned)",
    )
    kinds = ", ".join(["white:SIGMA", *CAMERA_NOISES])
    add("--noise", action="append", metavar="KIND", help=f"to add: {kinds}; may be repeated (default: {DEFAULT_NOISE})")
    add("--reference", metavar="CLEAN|mean", help="for noisy clips: the clean ones, or mean for a still scene")
    add("--stills", action="store_true", help="take a folder's pictures one by one, and not as frames")
    add("--frames", type=positive_integer, metavar="N", help="read only so many of each clip")
    add("--yuv", action="store_true", help="add noise to a video's own YUV planes and score those, instead of RGB")
    add("--seed", type=int, default=0, metavar="N", help="of the noise (default: %(default)s)")
    add("--timeout", type=number, default=DEFAULT_TIMEOUT, metavar="SECONDS", help="for each run (default: 600)")
    add("--output", type=Path, metavar="FOLDER", help=f"for the results (default: {DEFAULT_FOLDER}, numbered if taken)")
    add("--overwrite", action="store_true", help="replace the results that are in that folder")


def run(arguments: argparse.Namespace) -> None:
    """Run the comparison, and print the rows that it has finished, however it ends."""
    silence_libraries()
    names = ("noise", "reference", "stills", "frames", "yuv", "seed", "timeout")
    try:
        comparison = Comparison(arguments.clips, arguments.contenders, _warn, **{n: vars(arguments)[n] for n in names})
    except ValueError as error:
        raise UsageError(str(error)) from error
    folder = arguments.output or _unused_folder()
    rows: list[Row] = []
    try:
        with closing(recorded(comparison, folder, arguments.overwrite, ["rtfilter", *sys.argv[1:]])) as running:
            rows.extend(tqdm(running, total=comparison.expected_rows, unit="row", disable=None, leave=False))
    except OSError as error:
        raise RtfilterError(f"cannot go on: {error}") from error
    finally:
        if rows:
            print(table(rows), "", comparison.method, f"Open {printable(str(folder / REPORT))}", sep="\n")
    if failures := sum(row.error is not None for row in rows):
        raise RtfilterError(f"{failures} of the {len(rows)} rows failed")


def _warn(message: str) -> None:
    tqdm.write(f"rtfilter: warning: {printable(message)}", file=sys.stderr)


def _unused_folder() -> Path:
    names = itertools.chain([DEFAULT_FOLDER], (f"{DEFAULT_FOLDER}-{number}" for number in itertools.count(2)))
    return next(path for path in map(Path, names) if not path.exists())
