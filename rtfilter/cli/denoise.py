"""Denoise a video, an image, a folder or a sequence of images, or a pipe."""

import argparse
import sys
from contextlib import closing
from functools import partial

from rtfilter.cli.compiling import announce_compiling
from rtfilter.cli.process import termination_as_interrupt
from rtfilter.denoiser import DEFAULT_METHOD, Denoiser
from rtfilter.errors import RtfilterError
from rtfilter.media import endpoints
from rtfilter.media.files import BAYER_CHOICES, DTYPES, FIELD_ORDERS, denoise_file
from rtfilter.media.images.light import TRANSFERS
from rtfilter.options.common import add_encoder_options, add_filter_options, denoiser_keywords, make_denoiser
from rtfilter.options.values import duration, frame_rate, moment, number, positive_integer, word


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `rtfilter denoise` to its parser."""
    add = parser.add_argument
    add(
        "input",
        metavar="INPUT",
        help="a video, an image, a folder, frame_%%04d.png, or - for Y4M, NUT or Matroska on a pipe",
    )
    add(
        "output",
        metavar="OUTPUT",
        help="a file, whose extension gives the format; a folder; frame_%%04d.png; or - for a pipe",
    )
    add("--overwrite", action="store_true", help="replace OUTPUT if it exists")
    add("--skip-existing", action="store_true", help="leave the outputs that exist, and so go on with a folder")
    add("--start", type=moment, default=0, metavar="TIME", help="begin here, as 83.5 or 1:23.5")
    add("--duration", type=duration, metavar="TIME", help="write no more than this")
    add("--side-by-side", action="store_true", help="write before and after, brightened alike")
    add_encoder_options(add)
    add(
        "--format",
        type=word,
        choices=endpoints.PIPE_FORMATS,
        help="of an OUTPUT that is a pipe (default: a piped INPUT's, or y4m)",
    )
    add(
        "--field-order",
        type=word,
        choices=FIELD_ORDERS,
        help="which field comes first (default: as the input says, or by field if it is combed)",
    )
    add("--fps", type=frame_rate, metavar="F", help="the rate of images that become a video, as 24 or 30000/1001")
    add("--dtype", type=word, choices=DTYPES, help="write floats, which keep what lies between two integer levels")
    add(
        "--transfer",
        type=word,
        choices=TRANSFERS,
        help="the curve of integer samples that come from an EXR's linear light, or become it (default: srgb)",
    )
    add_sample_options(parser)
    add_filter_options(parser, stills=True)


def add_sample_options(parser: argparse.ArgumentParser) -> None:
    """Add --bayer, --channels and --nodata, which say how to interpret the input's samples."""
    add = parser.add_argument
    add("--bayer", type=word, choices=BAYER_CHOICES, help="a raw mosaic's colours at its top left (default: detected)")
    add(
        "--channels",
        type=positive_integer,
        metavar="N",
        help="a stack's pages take turns between so many (default: detected)",
    )
    add("--nodata", type=number, metavar="VALUE", help="the value of missing samples (default: what the file says)")


def run(arguments: argparse.Namespace) -> None:
    """Denoise the input into the output with a progress bar, then print a summary."""
    from rtfilter.cli.progress import Progress

    make_denoiser(
        arguments, method=arguments.method or DEFAULT_METHOD
    )  # Wrong settings fail before any file is touched.
    keywords = denoiser_keywords(arguments) | ({"method": arguments.method} if arguments.method else {})
    try:
        with termination_as_interrupt(), announce_compiling(), closing(Progress()) as progress:
            denoise_file(
                arguments.input,
                arguments.output,
                partial(Denoiser, **keywords),
                overwrite=arguments.overwrite,
                codec=arguments.codec,
                crf=arguments.crf,
                pix_fmt=arguments.pix_fmt,
                dtype=arguments.dtype,
                bayer=arguments.bayer,
                nodata=arguments.nodata,
                channels=arguments.channels,
                transfer=arguments.transfer,
                fps=arguments.fps,
                field_order=arguments.field_order,
                format=arguments.format,
                observer=progress,
                codec_options=dict(arguments.codec_option),
                start=arguments.start,
                duration=arguments.duration,
                side_by_side=arguments.side_by_side,
                skip_existing=arguments.skip_existing,
            )
    except BrokenPipeError:
        return  # The next program has read all it wants.
    except ValueError as error:
        raise RtfilterError(f"cannot denoise {arguments.input}: {error}") from error
    print(progress.summary(), file=sys.stderr)
