"""Coverage-guided fuzzing of the GATT decoders. Needs `pip install atheris`.

    python -m hw_tests.benchmarks.fuzz_gatt -max_total_time=600 -max_len=48

Anything but GattDecodeError ends the run, and libFuzzer saves the input.
"""

import sys
from contextlib import suppress

import atheris

with atheris.instrument_imports(include=["doseguard"]):
    from doseguard.links.ble.codecs.fields import GattDecodeError
    from edge.tests.ble.decoders import DECODERS

from doseguard.links.ble.codecs.e2e import add_crc

TARGETS = list(DECODERS.values())


def decode_one(data):
    if len(data) < 2:
        return
    e2e, mend_crc, value = bool(data[1] & 1), bool(data[1] & 2), data[2:]
    with suppress(GattDecodeError):
        # A fuzzer cannot guess a CRC, so half of the inputs get a right one.
        TARGETS[data[0] % len(TARGETS)](add_crc(value, mend_crc), e2e)


if __name__ == "__main__":
    atheris.Setup(sys.argv, decode_one)
    atheris.Fuzz()
