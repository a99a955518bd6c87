"""List the cameras."""

import argparse
import json
import sys

from rtfilter.live.sources.devices import ONLY_DIRECTSHOW, list_cameras, unusable_cameras


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")


def run(arguments: argparse.Namespace) -> None:
    """Print each camera's number and name, as text or as JSON."""
    cameras = list_cameras()
    if arguments.json:
        print(json.dumps([{"index": c.number, "name": c.name, "virtual": c.is_virtual} for c in cameras], indent=2))
        return
    for camera in cameras:
        print(f"{camera.number}  {camera.name}{' (virtual)' if camera.is_virtual else ''}")
    for name in unusable_cameras():
        print(name, ONLY_DIRECTSHOW, file=sys.stderr)
    if not cameras:
        print("No camera was found. `rtfilter demo` needs none.", file=sys.stderr)
