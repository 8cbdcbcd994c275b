#!/bin/sh
# Provides dbus-daemon for the virtual Bluetooth bench: the system's own, else conda-forge's.
set -eu
tools=$(cd "$(dirname "$0")/../.." && pwd)/.tools

command -v dbus-daemon >/dev/null && exit 0

if [ ! -x "$tools/dbus/bin/dbus-daemon" ]; then
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null &&
        apt-get update -qq && apt-get install -qq --yes --no-install-recommends dbus-daemon; then
        exit 0
    fi
    conda=$(command -v micromamba || command -v mamba || command -v conda) || {
        echo "Virtual Bluetooth needs dbus-daemon (Debian: apt install dbus-daemon)." >&2
        exit 1
    }
    "$conda" create --yes --quiet --prefix "$tools/dbus" \
        --override-channels --channel conda-forge dbus
fi
mkdir -p "$tools/bin"
ln -sf ../dbus/bin/dbus-daemon "$tools/bin/dbus-daemon"
