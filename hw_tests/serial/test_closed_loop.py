"""`doseguard run` as a process of its own, between the rig's sensor and the real firmware."""

from copy import deepcopy

import pytest

from doseguard_host.rig.assembly import Layout, open_rig
from doseguard_host.rig.controllers import FrozenInput
from doseguard_host.rig.guarded import play_guarded
from doseguard_host.rig.in_process import doses, play_in_process
from doseguard_host.rig.people import SimulatedPerson
from doseguard_host.rig.profile_file import write_profile
from doseguard_host.sim.loop import prescribe
from doseguard_host.sim.profiles import make_profile
from doseguard_host.sim.scenarios import make_course
from hw_tests.serial.audit import audit
from hw_tests.serial.fault_run import FaultRun

pytestmark = pytest.mark.slow


async def test_a_day_over_serial_links_gives_the_doses_of_a_day_in_process(tmp_path, micropython):
    course = make_course("adult-03", 1, seed=2)
    prescription = prescribe(course)
    profile = make_profile(prescription)
    wired, direct = (SimulatedPerson(course, FrozenInput(prescription)) for _ in range(2))
    async with open_rig(tmp_path, wired, profile, Layout()) as rig:
        path = write_profile(profile, tmp_path / "profile.toml")
        decisions = await play_guarded(rig, path, rig.world.play(rig.port))
    assert len(doses(decisions)) > 30
    assert doses(decisions) == doses(await play_in_process(direct, profile))
    assert wired.true_mgdl == direct.true_mgdl


async def test_faults_never_double_a_dose_or_lose_count_of_one(tmp_path, micropython):
    run = FaultRun(tmp_path, "shadow", seed=3, frame_share=0.4, big_share=0.1)
    await run.run(80)
    counts, wrongs = audit(run)
    assert wrongs == []
    assert counts["boluses_given"] > 40 and counts["valid_orders_without_faults"] > 20
    assert {"kill_guard", "kill_gate", "unplug", "corrupt", "reorder"} <= set(run.injected)

    # The audit can fail: it must notice a dose that is doubled, lost, or missing from the journal.
    clean = next(step for step in run.steps[:20] if not step.faults and max(step.moves) >= 250)
    honest = deepcopy(clean.moves)
    for moves in ([*honest, max(honest)], [move for move in honest if move < 250]):
        clean.moves = moves
        assert audit(run)[1]
    clean.moves, run.ledger_mu["unheard-of"] = honest, 250
    assert audit(run)[1]
