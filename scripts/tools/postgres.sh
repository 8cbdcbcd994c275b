#!/bin/sh
# Links PostgreSQL's server into .tools/bin: the system's, or else one from Debian or conda-forge.
set -eu
tools=$(cd "$(dirname "$0")/../.." && pwd)/.tools
mkdir -p "$tools/bin"

link_server() {
    for folder in /usr/lib/postgresql/*/bin "$(pg_config --bindir 2>/dev/null)" "$tools/postgres/bin"; do
        if [ -x "$folder/postgres" ] && [ -x "$folder/initdb" ]; then
            ln -sf "$folder/postgres" "$folder/initdb" "$tools/bin/"
            return 0
        fi
    done
    return 1
}

link_server && exit 0
if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends postgresql
elif conda=$(command -v micromamba || command -v mamba || command -v conda); then
    "$conda" create --yes --quiet --prefix "$tools/postgres" \
        --override-channels --channel conda-forge postgresql
fi
link_server && exit 0
echo "The host's tests need PostgreSQL's server (Debian: sudo apt install postgresql)." >&2
exit 1
