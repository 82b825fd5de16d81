#!/usr/bin/env bash
# Runs the tests on the Windows builds of Python and of every package, under Wine. For Linux on
# x86-64, with wine, micromamba, uv and a Python on the path; installs nothing.
#
#     bash tests/run_on_windows.sh FOLDER [pytest arguments]
#
# FOLDER receives a Windows Python, the wheels and Wine's drive C, and can be used again.
set -euo pipefail
mkdir -p "$1"
folder=$(realpath "$1")
shift
cd "$(dirname "$0")/.."

# Before 3.13, Dask waits for Windows' coarse clock to give one time twice, which Wine's never does.
version=3.13
python="$folder/python"
export WINEPREFIX="$folder/wine" WINEDEBUG=-all
# Use the C runtime that comes with Python, and do not ask to install .NET or a browser.
# Leave out WMI (wbemprox): Wine 8 aborts on Python's queries, and Python can do without.
export WINEDLLOVERRIDES="ucrtbase=n,b;mscoree=;mshtml=;wbemprox="

if [ ! -e "$folder/ready" ]; then
    micromamba create -q -y --platform win-64 --prefix "$python" \
        --override-channels --channel conda-forge python="$version"
    wine winecfg -v win10
    touch "$folder/ready"
fi

# polars needs a library that Wine 8 lacks. Its import tries dozens of times to load a binary of
# 160 MB, and Wine keeps each copy in memory.
if [ -e "$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll" ]; then
    echo > "$folder/left-out.txt"
else
    echo polars > "$folder/left-out.txt"
fi

# On every run, so that a folder in use follows pyproject.toml.
uv pip install -q --target "$python/Lib/site-packages" --only-binary :all: \
    --python-platform x86_64-pc-windows-msvc --python-version "$version" \
    --requirements pyproject.toml --extra test --excludes "$folder/left-out.txt"

on_drive_z() { echo "Z:${1//\//\\}"; }
WINEPATH="$(on_drive_z "$python");$(on_drive_z "$python/Library/bin")"
PYTHONPATH=$(on_drive_z "$PWD")
NUMBA_CACHE_DIR=$(on_drive_z "$folder/numba")
PYTHONPYCACHEPREFIX=$(on_drive_z "$folder/bytecode")
export WINEPATH PYTHONPATH NUMBA_CACHE_DIR PYTHONPYCACHEPREFIX
unset PYTHONDONTWRITEBYTECODE  # the tests start many interpreters

ulimit -v $((8 * 1024 * 1024))  # 8 GB a process, so that a leak fails a test and not the machine
# Python starts under Wine only if its streams are pipes or a terminal.
echo | wine "$python/python.exe" -m pytest -p no:cacheprovider "$@" 2>&1 | cat
