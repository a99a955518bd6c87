"""Print the variables with which GStreamer finds the element `rtfilter`."""

import argparse
import os
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from rtfilter.integrations import gstreamer

SYSTEM_PYTHON = "/usr/bin/python3"
NEEDED_PACKAGES = ("rtfilter", "rtfilter_kernels", "numpy", "numba", "llvmlite")
INSTALL = (
    "sudo apt install gstreamer1.0-tools gstreamer1.0-python3-plugin-loader python3-gst-1.0 gir1.2-gst-plugins-base-1.0"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the use of `rtfilter gstreamer`, which has no arguments."""
    parser.epilog = "To set them in a shell: export $(rtfilter gstreamer)"


def run(_: argparse.Namespace) -> None:
    """Print NAME=VALUE lines, which keep what the variables hold now. Say what to install if GStreamer lacks it."""
    origins = [spec.origin for name in NEEDED_PACKAGES if (spec := find_spec(name)) and spec.origin]
    folders = {
        "GST_PLUGIN_PATH": [Path(gstreamer.__file__).parent],
        # The loader embeds the system's Python, but in an active environment it does not see the system's packages.
        "PYTHONPATH": [Path(origin).parents[1] for origin in (*origins, *_system_bindings())],
    }
    variables = {}
    for name, ours in folders.items():
        earlier = filter(None, os.environ.get(name, "").split(os.pathsep))
        variables[name] = os.pathsep.join(dict.fromkeys([*map(str, ours), *earlier]))
    # GStreamer remembers a loader that has once failed, as it does without these. So they get a registry of their own.
    registry = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "rtfilter", "gstreamer-registry.bin")
    variables["GST_REGISTRY"] = os.environ.get("GST_REGISTRY") or str(registry)
    for name, value in variables.items():
        print(f"{name}={value}")
    if not _finds_element(variables):
        registry.unlink(missing_ok=True)
        version = f"{sys.version_info.major}.{sys.version_info.minor}"
        print(f"rtfilter: GStreamer needs its loader for Python {version}. Debian, Ubuntu: {INSTALL}", file=sys.stderr)


def _system_bindings() -> list[str]:
    """Return the file of the system's package `gi`, if it has one."""
    with suppress(OSError):
        found = subprocess.run([SYSTEM_PYTHON, "-I", "-c", "import gi; print(gi.__file__)"], capture_output=True)
        return os.fsdecode(found.stdout).splitlines()
    return []


def _finds_element(variables: dict[str, str]) -> bool:
    with suppress(OSError):
        command = ["gst-inspect-1.0", "--exists", "rtfilter"]
        return not subprocess.run(command, env=os.environ | variables, capture_output=True).returncode
    return False
