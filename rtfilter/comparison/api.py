"""Offer the comparison as a function."""

import logging
import os
import warnings
from pathlib import Path
from typing import Any


def compare(
    clips: Any = None,
    contenders: Any = None,
    *,
    noise: Any = None,
    reference: Any = None,
    stills: bool = False,
    frames: int | None = None,
    yuv: bool = False,
    align: bool = True,
    seed: int = 0,
    timeout: float = 600.0,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> list[dict[str, Any]]:
    """Score denoisers as `rtfilter compare` does, and return a dict for each row of its results.csv.

    A clip is a path, or an array shaped (frames, height, width[, 3]) in RGB. A contender is a text, as after `--with`,
    or a function from such an array to another. Give one, a list, or a dict by name. Files go only to `output`.
    What was done about the input, such as aligning a reference, is logged to "rtfilter" at the level INFO.

    >>> rows = compare(None, {"nothing": lambda clip: clip}, noise="white:25", frames=2)
    >>> [(row["contender"], round(row["psnr"])) for row in rows]
    [('input', 20), ('nothing', 20)]
    """
    # Those who only filter do not pay for these imports.
    from rtfilter.comparison.harness import COLUMNS, Comparison
    from rtfilter.comparison.results import recorded

    options = {"noise": noise, "reference": reference, "stills": stills, "frames": frames, "yuv": yuv, "align": align}
    note = logging.getLogger("rtfilter").info
    comparison = Comparison(clips, contenders, warnings.warn, note, seed=seed, timeout=timeout, **options)
    rows = comparison if output is None else recorded(comparison, Path(output), overwrite, command=None)
    return [dict(zip(COLUMNS, row, strict=False)) for row in rows]
