#!/bin/sh
# Installs MicroPython's Unix port from conda-forge, and the Pico's type stubs, into .tools/.
set -eu
tools=$(cd "$(dirname "$0")/../.." && pwd)/.tools
mkdir -p "$tools/bin"

if [ ! -d "$tools/micropython-stubs/stdlib" ]; then
    python=$tools/../.venv/bin/python
    [ -x "$python" ] || python=python3
    "$python" -m pip install --quiet --target "$tools/micropython-stubs" \
        'micropython-rp2-rpi-pico-stubs==1.29.*' || stubs=missing
fi

if [ ! -x "$tools/micropython/bin/micropython" ]; then
    conda=$(command -v micromamba || command -v mamba || command -v conda) || {
        echo "MicroPython comes from conda-forge, and needs micromamba, mamba or conda." >&2
        exit 1
    }
    "$conda" create --yes --quiet --prefix "$tools/micropython" \
        --override-channels --channel conda-forge micropython
fi
ln -sf ../micropython/bin/micropython "$tools/bin/micropython"

if [ "${stubs:-}" = missing ]; then
    echo "pip could not install MicroPython's type stubs." >&2
    exit 1
fi
