"""Run the pytest-benchmark suite and collect its figures."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path


def measure(video, quick):
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder) / "speed.json"
        options = ["--quick"] * quick + ([f"--video={video}"] if video else [])
        command = [
            sys.executable,
            "-m",
            "pytest",
            "-q",
            Path(__file__).with_name("test_speed.py"),
            f"--benchmark-json={results}",
            *options,
        ]
        subprocess.run([*command, "--benchmark-quiet"], check=True)
        return [entry["extra_info"] for entry in json.loads(results.read_text())["benchmarks"]]
