#!/usr/bin/env bash
# Run the kernels as ARM64 code under qemu, and compare their results with this machine's.
# Usage: tests/machines/arm64.sh PYTHON, with rtfilter installed for that Python. It needs Debian and
#   apt install qemu-user-static
set -euo pipefail
python=$1
project=$(realpath "$(dirname "$0")/../..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Debian's Python for ARM64, unpacked by an apt with a state of its own.
mkdir -p "$work/"{lists,archives}/partial "$work/root"
touch "$work/status"
apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)"
    -o Dir::State::Lists="$work/lists" -o Dir::State::status="$work/status" -o Dir::Cache="$work"
    -o Dir::Cache::archives="$work/archives")
"${apt[@]}" update
"${apt[@]}" install -y --download-only --no-install-recommends python3 libstdc++6
for package in "$work"/archives/*.deb; do dpkg -x "$package" "$work/root"; done
arm=(qemu-aarch64-static -cpu cortex-a72 -L "$work/root" "$work/root/usr/bin/python3")

"$python" -m pip install --quiet --target "$work/site" --only-binary :all: --platform manylinux_2_28_aarch64 \
    --python-version "$("${arm[@]}" -c 'import sys; print("%d.%d" % sys.version_info[:2])')" \
    "numba==$("$python" -c 'import numba; print(numba.__version__)')"

"$python" "$project/tests/machines/results.py" "$work/results.npz"
NUMBA_CACHE_DIR=$work/cache PYTHONPATH=$project:$project/kernels:$work/site \
    "${arm[@]}" "$project/tests/machines/results.py" "$work/results.npz"
