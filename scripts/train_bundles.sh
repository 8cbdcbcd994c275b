#!/bin/sh
# Rebuilds the shipped bundles and the model card:
#   scripts/train_bundles.sh SOURCE [OUT] ["default risk cohorts card"]
# SOURCE is a folder that holds the three downloads that docs/training.md names, or the tidy CSVs
# that `doseguard convert --datasets` makes of them.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
source=$(cd "$1" && pwd)
out=$(cd "${2:-$root/models/doseguard_models/bundles}" && pwd)
steps=${3:-default risk cohorts card}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$root"

if [ ! -f "$source/azt1d-01.csv" ]; then
    doseguard convert --datasets "$source"/* --output "$work/tidy"
    source=$work/tidy
fi

# Stops if anybody is missing. Otherwise it prints each dataset's credit, with the source ids used.
python - "$source" >"$work/credits" <<'PYTHON'
import sys
from pathlib import Path

from doseguard_host.datasets import DATASETS, TRAINING_PEOPLE

if missing := [name for name in TRAINING_PEOPLE if not Path(sys.argv[1], f"{name}.csv").is_file()]:
    sys.exit(f"These people are not in the source: {', '.join(missing)}")
for key, dataset in DATASETS.items():
    ids = ", ".join(each.source_id for each in TRAINING_PEOPLE.values() if each.dataset == key)
    print(f"{dataset.title}, changed. {dataset.credit.rstrip('.')}. From {key}-01 on, the source ids are {ids}")
PYTHON
grep simglucose models/doseguard_models/bundles/CREDITS.txt >>"$work/credits"

# The test people are never trained or tuned on.
mkdir "$work/learn" "$work/test"
ln -s "$source"/*.csv "$work/learn"
for name in $(cat hw_tests/benchmarks/test_people.txt); do
    mv "$work/learn/$name.csv" "$work/test"
done

credited() {
    while read -r line; do set -- "$@" --credit "$line"; done <"$work/credits"
    doseguard model "$@" --out "$out/default.bundle"
}

default() {
    doseguard simulate --days 2 --seed 101 --scenario everyday --controller pid --out "$work/pid"
    doseguard simulate --days 2 --seed 102 --scenario everyday --out "$work/open"
    credited train "$work"/learn/*.csv --simulated "$work"/pid/*.csv "$work"/open/*.csv
}

risk() {
    python scripts/simulate_faults.py "$work/faults"
    credited train-risk "$work"/learn/*.csv --simulated "$work"/faults/*.csv \
        --bundle "$out/default.bundle"
}

cohorts() {
    python -m hw_tests.benchmarks.stlu_tables --out "$out"
}

card() {
    doseguard model evaluate "$work"/test/*.csv --ridge-on "$work"/learn/*.csv \
        --bundle "$out/default.bundle" --out docs/model-card.md
}

for step in $steps; do "$step"; done
