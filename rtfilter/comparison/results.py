"""Write a comparison's rows: results.csv, results.json, report.html, and a table for the terminal."""

import base64
import csv
import io
import json
import os
import platform
import shlex
import statistics
from collections.abc import Generator, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from PIL import Image as Pillow

from rtfilter.comparison.contenders.base import ContenderError, run_program
from rtfilter.comparison.contenders.ffmpeg import find_ffmpeg
from rtfilter.comparison.harness import COLUMNS, INPUT, Comparison, Row
from rtfilter.core.images import Image
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.media.safe_output import atomic_output, refuse_existing

CSV, JSON, REPORT = FILES = "results.csv", "results.json", "report.html"
TEMPLATE, DATA_MARK = Path(__file__).with_name(REPORT), "/* data */"
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet would run such a cell
DIGITS = {"psnr": 2, "ssim": 4, "flicker": 2, "ms_per_frame": 2}
HEADINGS = ("clip", "noise", "PSNR", "SSIM", "flicker", "ms/frame", "contender")
ALL = "(all)"  # the clip and the noise of a mean
VERSION_SECONDS = 20


def recorded(comparison: Comparison, folder: Path, overwrite: bool, command: Sequence[str] | None) -> Generator[Row]:
    """Yield the comparison's rows, saving each one. The report is written at the end, however that comes."""
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file, but the results need a folder")
    for name in FILES:
        refuse_existing(folder / name, overwrite)
    facts: dict[str, Any] = {"command": command, "method": comparison.method, "seed": comparison.seed}
    facts |= {"notes": comparison.notes, "cautions": comparison.cautions}
    facts |= {"versions": _versions(), "machine": _machine()}
    rows: list[Row] = []
    try:
        for row in comparison:
            rows.append(row)
            _save(folder / CSV, _csv(rows))
            _save(folder / JSON, json.dumps(facts | {"rows": list(map(_figures, rows))}, indent=1))
            yield row
    finally:
        if rows:
            _save(folder / REPORT, _report(facts, rows))


def means(rows: Sequence[Row]) -> list[Row]:
    """Return a row for each contender with its means over all clips and noises, or none if there is only one trial.

    A trial that is blank or has no noise is left out, unless all are: its PSNR would outweigh any number of others.
    """
    contenders, has_several = (
        dict.fromkeys(row.contender for row in rows),
        sum(row.contender == INPUT for row in rows) > 1,
    )
    telling: list[Row] = []
    counts = True
    for row in rows:
        counts = row.is_telling if row.contender == INPUT else counts
        telling += [row] * counts
    rows = telling or rows
    trials = sum(row.contender == INPUT for row in rows)

    def mean_of(contender: str) -> Row:
        scored = [row for row in rows if row.contender == contender and not row.error]
        if len(scored) < trials:  # a mean over the easy clips alone could not be compared
            return Row(ALL, ALL, contender, error=f"scored in {len(scored)} of {trials}")
        values = {key: [value for row in scored if (value := getattr(row, key)) is not None] for key in DIGITS}
        figures: dict[str, Any] = {key: statistics.fmean(each) for key, each in values.items() if each}
        return Row(ALL, ALL, contender, **figures)

    return list(map(mean_of, contenders)) if has_several else []


def table(rows: Sequence[Row]) -> str:
    """Return the rows as aligned text, with their means. The contender comes last, since it may be long."""
    lines: list[tuple[str, ...]] = [HEADINGS]
    for row in [*rows, *means(rows)]:
        figures = ("-" if (value := getattr(row, key)) is None else f"{value:.{n}f}" for key, n in DIGITS.items())
        note = f"  FAILED: {row.error}" if row.error else f"  (tuned: {row.tuned})" if row.tuned else ""
        lines.append((*map(printable, (row.clip, row.noise)), *figures, printable(row.contender + note)))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([*map(str.ljust, line[:2], widths), *map(str.rjust, line[2:-1], widths[2:]), line[-1]])
        for line in lines
    )


def printable(text: str) -> str:
    """Return a text in which nothing can command a terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def _save(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_output(path, overwrite=True) as temporary:
            temporary.write_bytes(text.encode(errors="backslashreplace"))
    except OSError as error:
        raise RtfilterError(f"cannot write {path}: {error.strerror}") from error


def _csv(rows: Sequence[Row]) -> str:
    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS) else cell

    text = io.StringIO()
    csv.writer(text).writerows([COLUMNS, *(map(as_text, row[: len(COLUMNS)]) for row in rows)])
    return text.getvalue()


def _figures(row: Row) -> dict[str, Any]:
    return {key: value for key, value in row._asdict().items() if not key.endswith("crop")}


def _report(facts: dict[str, Any], rows: Sequence[Row]) -> str:
    shown = [_figures(row) | {"crop": _png(row.crop), "true_crop": _png(row.true_crop)} for row in rows]
    command = facts["command"] and shlex.join(facts["command"])
    data = json.dumps(facts | {"rows": shown, "means": list(map(_figures, means(rows))), "command": command})
    data = data.replace("<", "\\u003c")  # so that no name can end the script
    return TEMPLATE.read_text(encoding="utf-8").replace(DATA_MARK, data)


def _png(image: Image | None) -> str | None:
    if image is None:
        return None
    Pillow.fromarray(image).save(file := io.BytesIO(), "PNG")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("rtfilter", "numpy", "numba", "av", "opencv-python"):
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    if program := find_ffmpeg():
        with suppress(ContenderError, IndexError):
            found["ffmpeg"] = run_program([program, "-version"], VERSION_SECONDS).output.split()[2]
    return found


def _machine() -> dict[str, Any]:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return {"system": platform.platform(), "processor": processor, "cores": os.cpu_count()}
