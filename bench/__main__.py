"""Measure rtfilter beside its peers, and write JSON, tables and plots. Run nothing else meanwhile."""

import argparse
import importlib
import json
import sys
from pathlib import Path

from bench import markdown, material, quality, report

PARTS = (
    "headline",
    "speed",
    "stream",
    "quality",
    "fixed",
    "measurements",
    "photographs",
    "pipelines",
    "live",
    "bitrate",
)
LINUX_PARTS = ("headline", "pipelines", "live")
CLIP_FRAMES, QUICK_CLIP_FRAMES = 30, 4


def main():
    """Run the parts that the flags ask for, saving after each, and then write the tables and plots."""
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    add = parser.add_argument
    add("clips", nargs="?", type=Path, help="a folder of clean videos for the quality run (default: built-in clips)")
    add("--video", type=Path, help="a video to time on (default: a built-in pan)")
    add("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run; earlier figures of the others are kept")
    add("--quick", action="store_true", help="check that everything runs; its figures mean little")
    add("--output", type=Path, default=Path("bench-results"), help="a folder for the results (default: %(default)s)")
    add("--docs", action="store_true", help="also put the tables and plots into the README and docs/")
    options = parser.parse_args()
    if options.video and len(material.read_clip(options.video, 3)) < 3:
        parser.error(f"{options.video} is not a video that OpenCV can read")
    if options.clips and not (options.clips.is_dir() and material.clips_in(options.clips, 2)):
        parser.error(f"{options.clips} is not a folder with videos in it")

    options.output.mkdir(parents=True, exist_ok=True)
    saved = options.output / "results.json"
    results = json.loads(saved.read_text()) if saved.exists() and options.only != PARTS else {}
    results["machine"] = report.machine()
    for part in options.only:
        print(f"== {part}", flush=True)
        if figures := measure(part, options):
            results[part] = figures
        saved.write_text(json.dumps(results, indent=1))

    tables = report.tables(results)
    (options.output / "results.md").write_text(markdown.document(tables), encoding="utf-8")
    report.plot(results, options.output)
    if options.docs:
        for page in ("benchmarks.md", "embedding.md", "temporal.md", "../README.md"):
            markdown.fill(page, tables)
        report.plot(results, markdown.DOCS / "images")
    print(markdown.document(tables), f"Written to {options.output}", sep="\n")


def measure(part, options):
    """Run one of PARTS and return its figures, or None if it cannot run on this system."""
    video = options.video and options.video.resolve()
    quick = options.quick
    if part == "quality":
        frames = QUICK_CLIP_FRAMES if quick else CLIP_FRAMES
        clips = material.clips_in(options.clips, frames) if options.clips else material.built_in_clips(frames)
        return quality.measure(clips, quick)
    if part in LINUX_PARTS and sys.platform != "linux":
        print("skipped: this part needs Linux")
        return None
    return importlib.import_module(f"bench.{part}").measure(video, quick)


main()
