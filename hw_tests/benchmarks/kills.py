"""Kill the guard at random moments, with a disk that sometimes fills, and check its journal.

python -m hw_tests.benchmarks.kills --kills 500
"""

import argparse
import json
import tempfile
from pathlib import Path

from hw_tests.crashes import crash_run

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=500)
    parser.add_argument("--seed", type=int, default=2000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(crash_run(Path(folder) / "journal.db", args.kills, args.seed)))
