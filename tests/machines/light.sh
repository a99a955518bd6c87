#!/usr/bin/env bash
# Follow the manual's two recipes for a lighter installation, and use each. Usage: tests/machines/light.sh
set -euo pipefail
project=$(realpath "$(dirname "$0")/../..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH
python3 -m venv "$work/venv"
PATH=$work/venv/bin:$PATH
recipes=$(sed -n '/^pip install numba/,/^```/p' "$project/docs/embedding.md" | sed '$d')
cd "$work"

(cd "$project" && bash -ec "$(head -1 <<<"$recipes")") >/dev/null
python -c "import numpy, rtfilter; rtfilter.denoise(numpy.random.rand(3, 64, 64), time_axis=0)"
du -sh venv

(cd "$project" && bash -ec "$(tail -n +2 <<<"$recipes")") >/dev/null
rtfilter cameras
{ printf 'YUV4MPEG2 W64 H64 F25:1 Cmono\nFRAME\n' && head -c 4096 /dev/urandom; } >noise.y4m
rtfilter live noise.y4m --no-window --output live.mp4
rtfilter denoise live.mp4 clean.mp4
timeout --preserve-status 10 rtfilter serve --no-browser --settings settings.toml --port 0 >/dev/null
du -sh venv
