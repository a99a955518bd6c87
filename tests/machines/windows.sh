#!/usr/bin/env bash
# Set up Windows' own Python and wheels under Wine, and run the README's commands and the tests there.
# Usage: tests/machines/windows.sh PYTHON [PYTEST ARGUMENTS...], with pip for that Python. It needs micromamba, and
#   apt install wine wine64 xvfb xauth
# With WINDOWS_FOLDER set, the installation is kept in that folder and used again.
set -euo pipefail
[ -n "${HAS_SCREEN:-}" ] || HAS_SCREEN=1 exec xvfb-run -a "$0" "$@" # a new console needs one
python=$1
project=$(realpath "$(dirname "$0")/../..")
work=${WINDOWS_FOLDER:-$(mktemp -d)}
trap 'wineserver -k || true; [ -n "${WINDOWS_FOLDER:-}" ] || rm -rf "$work"' EXIT
version=3.12
site=$work/python/Lib/site-packages

export WINEPREFIX=$work/wine WINEDEBUG=-all LC_ALL=C.UTF-8 WINEPATH="Z:$work/python;Z:$work/python/Library/bin"
export WINEDLLOVERRIDES="mscoree,mshtml,winedbg.exe=;ucrtbase=n,b" # NumPy needs the real C library, which Python brings
unset WAYLAND_DISPLAY RTFILTER_CI PYTHONPATH PYTHONDONTWRITEBYTECODE # pip compiles no modules for that Python
windows() { wine "$work/python/python.exe" "$@" </dev/null 2>&1 | cat; } # Wine cannot hand it a plain file
install() { "$python" -m pip install --quiet --upgrade --no-compile --target "$site" --only-binary :all: --platform win_amd64 --python-version $version "$@"; }

mkdir -p "$work"
"$python" -m pip wheel --quiet --no-deps --wheel-dir "$work/wheel" "$project"
wheel=$(echo "$work"/wheel/*.whl)
if [ ! -e "$work/ready" ]; then
    CONDA_OVERRIDE_WIN=10 micromamba create --quiet --yes --prefix "$work/python" --platform win-64 --channel conda-forge python=$version
    rm "$work/python/DLLs/_wmi.pyd" # which Wine cannot serve
    install "${wheel}[test]" colorama tzdata # pip reads the markers for this system, and so misses those two
    wine winecfg -v win10
    touch "$work/ready"
fi
rm -rf "$site"/rtfilter{,_kernels}
install --no-deps "$wheel"
export NUMBA_CACHE_DIR=Z:$work/cache OPENSSL_CONF=Z:/etc/ssl/openssl.cnf # which conda's openssl lacks

run=$(mktemp -d "$work/Füße 影像 XXXX")
cd "$run"
windows -m rtfilter demo --frames 30 --no-window
windows -m rtfilter denoise rtfilter-demo.png "Z:$run/clean.png"
git -C "$project" ls-files -z | tar c -C "$project" --null -T - | tar x
windows -m pytest -q -p no:cacheprovider "${@:2}"
