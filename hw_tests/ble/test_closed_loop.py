"""A real `doseguard run` over Bluetooth must dose as the same guard does with no link at all."""

import pytest

from hw_tests.ble.closed_loop import compare_day

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("pump", ["serial", "ble"])
async def test_a_day_over_bluetooth_gives_the_doses_of_the_day_in_process(
    pump, dongles, tmp_path, request
):
    if pump == "serial":
        request.getfixturevalue("micropython")
    radios = dongles[:1] + (dongles[2:] if pump == "ble" else [])
    linked, direct = await compare_day(tmp_path, pump, dongles=radios)
    assert linked.doses == direct.doses
    assert linked.insulin_u == pytest.approx(direct.insulin_u, abs=0.002)
    assert {"pass", "suspend"} <= direct.actions
    assert any(bolus_u for *_, bolus_u in direct.doses)
