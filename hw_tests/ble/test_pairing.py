import asyncio
import json
import sys

import pytest

from doseguard.links.base import LinkError
from doseguard.links.ble.bonds import authenticated_addresses, record_bond
from doseguard.links.ble.pairing import forget
from hw_tests.ble.support import pair_with

pytestmark = pytest.mark.slow


async def command(*words, typed=""):
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "doseguard", *words, stdin=pipe, stdout=pipe, stderr=pipe
    )
    out, errors = await process.communicate(typed.encode())
    return process.returncode, out.decode(), errors.decode()


async def test_scan_and_pair_as_a_user_does(bench):
    async with bench.running("cgm", "pump", paired=False) as rig:
        status, out, _ = await command("pair", rig.urls["pump"], typed=f"{rig.pump.passkey}\n")
        assert (status, out) == (0, f"Paired with a passkey. Its URL is {rig.urls['pump']}\n")
        _, out, _ = await command("scan", "--seconds", "2", "--json")
        found = {
            each["url"]: (each["roles"], each["paired"]) for each in json.loads(out)["bluetooth"]
        }
        assert found[rig.urls["cgm"]] == (["cgm"], False)
        assert found[rig.urls["pump"]] == (["pump"], True)
        assert (await (await bench.connected("pump")).status()).scheduled_u_per_h == 1.0


async def test_an_unpaired_or_forgotten_sensor_is_not_connected(bench):
    async with bench.running("cgm") as rig:
        assert await forget(rig.sensor.address)
        with pytest.raises(LinkError, match="not paired"):
            await bench.connected("cgm")


async def test_a_pump_in_use_is_left_alone(bench):
    async with bench.running("pump") as rig:
        link = await bench.connected("pump")
        for intruder in (bench.connected("pump"), pair_with(rig.pump)):
            with pytest.raises(LinkError, match="another doseguard process"):
                await intruder
        assert (await link.status()).temporary is None


async def test_a_wrong_passkey_also_ends_the_earlier_bond(bench):
    async with bench.running("pump") as rig:
        with pytest.raises(LinkError, match="Authentication Failed"):
            await pair_with(rig.pump, passkey=1)
        assert authenticated_addresses() == set()


async def test_a_pump_paired_without_a_passkey_is_refused_by_both_sides(bench):
    async with bench.running("pump", paired=False) as rig:
        rig.pump.passkey = None
        assert not (await pair_with(rig.pump)).authenticated
        with pytest.raises(LinkError, match="passkey"):
            await bench.connected("pump")
        record_bond(rig.pump.address, authenticated=True)
        with pytest.raises(LinkError, match=r"(?i)authentication|not paired"):
            await bench.connected("pump")


async def test_without_bluetooth_pair_says_so(dongles):
    if dongles:
        pytest.skip("this machine has Bluetooth")
    status, _, errors = await command("pair", "F0:D0:5E:00:00:02")
    assert status == 2
    assert "Bluetooth needs Linux with D-Bus and BlueZ" in errors
