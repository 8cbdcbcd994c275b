"""Coverage-guided fuzzing of both ends of the serial protocol. Needs `pip install atheris`.

    python -m hw_tests.benchmarks.fuzz_frames -max_total_time=600 -max_len=600

The guard may raise only LinkError, and the gate nothing. Anything else ends the run, and libFuzzer
saves the input.
"""

import sys
import tempfile
from pathlib import Path

import atheris

from doseguard_host.rig.firmware import source_folder

sys.path.insert(0, str(source_folder()))
with atheris.instrument_imports(include=["doseguard.links", "gate"]):
    from edge.tests.links.decoders import framed, read_everything
    from firmware.tests.support import Harness

SEEDS = [
    b"S1,7,0,glucose,112.5,ok",
    b"S1,8,300,hr,71,ok",
    b"R1,@,1,5000,ok",
    b"W1,@",
    b"N1,@",
    b"ok,0badcafe,,1200,60000,900,0,4",
    b"ok,1,000000000000000a,2000,100",
    b"H1,0123456789abcdef",
    b"Q1,@,BOLUS,000000000000000a,0,100",
    b"Q1,@,RATE,000000000000000a,0,2400,30",
    b"Q1,@,STATUS,0",
    b"Q1,@,FIND,000000000000000a",
    b"Q1,@,HISTORY,0",
    b"Q1,@,BUZZ,2",
]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        corpus = Path(name) / "corpus"
        corpus.mkdir()
        for number, seed in enumerate(SEEDS):
            (corpus / str(number)).write_bytes(seed)
        gate = Harness(Path(name))

        def try_one(data):
            read_everything(data)
            gate.counter += 1
            body = data.replace(b"@", f"{gate.session},{gate.counter}".encode(), 1)
            gate.send(data + framed(body) + framed(body, sign=True))
            gate.connect()

        atheris.Setup([*sys.argv, str(corpus)], try_one)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
