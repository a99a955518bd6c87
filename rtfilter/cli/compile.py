"""Compile all that the commands use now, as for an installer or an image."""

import argparse
import itertools
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from rtfilter.cli.compiling import announce_compiling
from rtfilter.core.stats import local_stats
from rtfilter.denoiser import DEFAULT_METHOD, METHOD_TABLE, Denoiser
from rtfilter.errors import RtfilterError
from rtfilter.noise.estimate import estimate_noise
from rtfilter.video.brightened import brightened
from rtfilter_kernels.engine.compilers import core_count
from rtfilter_kernels.engine.jit import finish_compiling

# Each dtype with its white and its bit depth. Up to 10 bits, uint16 has other kernels.
DEPTHS = (
    ("uint8", 255, None),
    ("uint16", 1023, 10),
    ("uint16", 65535, None),
    ("float32", 1, None),
    ("float64", 1, None),
)
WINDOWS = (3, 5, 7, 9)  # Bytes have a kernel for each of the first three widths, and one for all others.
SIDE = 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the use of `rtfilter compile`, which has no arguments."""
    parser.epilog = "The code suits this kind of processor only. NUMBA_CACHE_DIR chooses the folder that keeps it."


def run(_: argparse.Namespace) -> None:
    """Filter a small frame of every kind in every way. Raise RtfilterError if the kernels cannot be saved."""
    with announce_compiling(), warnings.catch_warnings(), ThreadPoolExecutor(core_count()) as threads:
        warnings.filterwarnings("error", "rtfilter cannot save")
        try:
            list(threads.map(lambda case: _prepare(*case), _cases()))
            finish_compiling()
        except RuntimeWarning as warning:
            raise RtfilterError(str(warning).removeprefix("rtfilter ")) from None
        finally:
            threads.shutdown(cancel_futures=True)
    print("All kernels are compiled.")


def _cases() -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield frames, each with the arguments of a Denoiser."""
    levels = np.random.default_rng(0).normal(0.3, 0.003, (SIDE, SIDE, 4)) + np.linspace(0, 0.3, SIDE)[:, None]
    levels[..., -1] = 1  # alpha
    for (method, chosen), (dtype, white, bit_depth) in itertools.product(METHOD_TABLE.items(), DEPTHS):
        image, common = (levels * white).astype(dtype), {"method": method, "bit_depth": bit_depth}
        grey, *chroma = image[..., 0], image[::2, ::2, 1], image[::2, ::2, 2]
        for more in ({}, {"brighten": 1, "deflicker": True, "destripe": True}):
            for frame in (grey, (grey, *chroma), image[..., :3], image[..., 2:], image):
                yield frame, common | more
        for model, window in itertools.product(chosen.models, WINDOWS if chosen.check_window else [None]):
            yield grey, common | {"noise": model, "window": window}


def _prepare(frame: Any, arguments: dict[str, Any]) -> None:
    Denoiser(**arguments).warm_up(frame)
    if arguments["method"] != DEFAULT_METHOD:  # the rest is the same for all
        return
    brightened(frame, 1)
    if not isinstance(frame, tuple):
        estimate_noise(frame)
        local_stats(frame / np.float32(255))  # as SSIM does
