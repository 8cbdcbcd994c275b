#!/bin/sh
# Installs OpenAPS oref0 from npm into .tools/, for `--controller oref0` and its tests.
set -eu

version=0.7.1
tools="$(cd "$(dirname "$0")/../.." && pwd)/.tools"
package="$tools/oref0/node_modules/oref0"

for program in node npm; do
    command -v "$program" >/dev/null || {
        echo "oref0 needs $program: install Node.js (Debian: apt install nodejs npm)" >&2
        exit 1
    }
done

if ! grep -qs "\"version\": \"$version\"" "$package/package.json"; then
    mkdir -p "$tools/oref0"
    # Only its dosing library is used, so none of its set-up scripts needs to run.
    npm install --prefix "$tools/oref0" --ignore-scripts --no-audit --no-fund --loglevel=error \
        "oref0@$version" || {
        echo "npm could not install oref0@$version" >&2
        exit 1
    }
fi

mkdir -p "$tools/bin"
chmod +x "$package/bin/oref0-determine-basal.js"
ln -sf ../oref0/node_modules/oref0/bin/oref0-determine-basal.js "$tools/bin/oref0-determine-basal"
