#!/bin/sh
# Installs the last commit outside the checkout, from a wheel and from a git URL, with no extras.
# Each install must run `doctor`, the demo and a replay.
set -eu
checkout=$(cd "$(dirname "$0")/../.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export XDG_STATE_HOME="$scratch"

python3 -m pip wheel --quiet --no-deps --wheel-dir dist "git+file://$checkout"
for source in dist/*.whl "git+file://$checkout"; do
    rm -rf venv run && mkdir run
    python3 -m venv --without-pip venv
    python3 -m pip --python venv/bin/python install --quiet "$source"
    echo "$source: $(du -s --block-size=1MB venv | cut -f1) MB"
    (
        cd run
        ../venv/bin/doseguard doctor
        ../venv/bin/doseguard demo
        ../venv/bin/doseguard rig --hours 12 --speed max --with-guard --dir rig
        ../venv/bin/doseguard replay rig/journal.db --verify
    )
done
