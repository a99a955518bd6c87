"""Run the pytest-benchmark suite and collect its figures."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path


def measure(video, quick):
    """Run test_speed.py in another process, and return a row of figures for each comparison."""
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder) / "speed.json"
        command = [sys.executable, "-m", "pytest", "-q", Path(__file__).with_name("test_speed.py")]
        command += [f"--benchmark-json={results}", "--benchmark-quiet"]
        if quick:
            command.append("--quick")
        if video:
            command.append(f"--video={video}")
        subprocess.run(command, check=True)
        return [test["extra_info"] for test in json.loads(results.read_text())["benchmarks"]]
