#!/bin/sh
# Rebuilds the shipped bundles: scripts/train_bundles.sh RECORDINGS [OUT] [default|cohorts|card]
# RECORDINGS holds the tidy CSVs that docs/forecasts.md describes.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
recordings=$(cd "$1" && pwd)
out=$(cd "${2:-$root/models/doseguard_models/bundles}" && pwd)
steps=${3:-default cohorts card}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$root"

# The test people are never trained or tuned on.
mkdir "$work/learn" "$work/test"
ln -s "$recordings"/*.csv "$work/learn"
for name in $(cat hw_tests/benchmarks/test_people.txt); do
    mv "$work/learn/$name.csv" "$work/test"
done

default() {
    doseguard simulate --days 2 --seed 101 --scenario everyday --controller pid --out "$work/pid"
    doseguard simulate --days 2 --seed 102 --scenario everyday --out "$work/open"
    set --
    while read -r line; do set -- "$@" --credit "$line"; done <<CREDITS
$(grep 'doi:\|simglucose' models/doseguard_models/bundles/CREDITS.txt)
CREDITS
    doseguard model train "$work"/learn/*.csv --simulated "$work"/pid/*.csv "$work"/open/*.csv \
        --out "$out/default.bundle" "$@"
}

cohorts() {
    python -m hw_tests.benchmarks.stlu_tables --out "$out"
}

card() {
    doseguard model evaluate "$work"/test/*.csv --ridge-on "$work"/learn/*.csv \
        --bundle "$out/default.bundle" --out docs/model-card.md
}

for step in $steps; do "$step"; done
