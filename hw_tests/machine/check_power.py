"""Power cuts, in two rounds so that two machines can share them."""

import os
import random
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from itertools import cycle, islice
from subprocess import CalledProcessError

import pytest

from doseguard.forecast.bundle import shipped_path
from hw_tests.fortnight import hosts_account
from hw_tests.machine import sticks
from hw_tests.machine.guest import wait_for

TITLE = "Power cuts"
METHOD = """
**Can a power cut double or lose a dose, or keep the guard from coming back?** None did.

Each round had [a virtual machine](#a-whole-machine) of its own, with a controller that gave small
boluses over Bluetooth. A cut kills the emulator, so Linux loses whatever it had not handed to the
card. After each cut the card's file system and journal were checked, and the journal's boluses were
set beside the pump's own history. The syncs and the updates came by USB stick; the updates were a
model, a pack and a release in turn. An update that is cut short begins again, so later cuts also
fell on it. A copy of a paused machine's card is what a cut would leave, and was checked likewise.
"""
CUTS, COPIES = (int(os.environ.get(name, 100)) // 2 for name in ("CUTS", "COPIES"))
MOMENTS = ["dose", "boot", "sync", "dose", "update", "boot", "dose", "sync", "boot", "dose"]
#: About how long each takes on the machine. The cut falls at random within that.
LASTS_S = {"dose": 4, "boot": 28, "sync": 14, "update": 180}
#: Every file outside the folders that stay writable, with its size and its last change.
SYSTEM_FILES = """
find / /run/doseguard-protect/card -xdev \\( -name doseguard -o -name bluetooth \\
-o -name timesync -o -name journal \\) -prune -o -type f -printf '%p %s %C@\\n' | sort | sha256sum
"""


@pytest.mark.parametrize("seed", [1, 2])
def test_power_cuts(stage, figure, seed):
    chance, guest, controller = random.Random(seed), stage.guest, stage.controller
    system_files, cuts = guest.sh(SYSTEM_FILES), Counter()
    updates = cycle([shipped_path("children"), sticks.a_pack(stage), stage.installer])
    for during in islice(cycle(MOMENTS), CUTS):
        if during != "boot":
            stage.guarding()
            controller.dose_arrives()
        if during == "sync":
            sticks.bring(stage)
        elif during == "update":
            sticks.bring(stage, next(updates))
            sticks.served(stage)
        was_cut = _cut_within(stage, during, chance.uniform(0, LASTS_S[during]))
        controller.audit(guest.power_on)
        if during == "sync":
            try:
                sticks.collect(stage)
            except CalledProcessError as error:  # FAT has no journal; the last visit sends it again
                assert b"parcel: is damaged" in error.stdout
        cuts[was_cut] += 1
        print(f"round {seed}: cut {cuts.total()} of {CUTS}, in the {was_cut}", file=sys.stderr)
    stage.guarding()
    wait_for(lambda: not sticks.is_updating(stage), 3600, "the updates to end", 10)
    time.sleep(30)  # for the last update's restart
    stage.guarding()
    _copy_at_random_moments(stage, chance)
    controller.dose_arrives()
    assert guest.sh(SYSTEM_FILES) == system_files
    time.sleep(10)  # until the pump's history has settled the last bolus
    sticks.visit(stage)
    outcomes = Counter(entry["outcome"] for entry in sticks.updates(stage).values())
    guest.cut_power()
    assert not controller.audit(guest.power_on), "doses are still in doubt"
    given_mu = controller.given_mu()
    on_host_u = hosts_account(stage.folder / "host.db", 0, time.time()).totals().bolus_u
    assert on_host_u == pytest.approx(sum(given_mu) / 1000)
    kinds = ", ".join(f"{cuts[during]} in {during}s" for during in LASTS_S)
    ended = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())
    figure(
        f"round {seed}: {CUTS} cuts ({kinds}), and {COPIES} copies",
        f"guarding again after each; {len(given_mu)} boluses, none doubled or forgotten on the card"
        f" or the host; no system file changed; updates: {ended}",
    )


def _cut_within(stage, during, seconds):
    """Returns what the cut fell on, as an update may end before it."""
    cut = threading.Timer(seconds, stage.guest.cut_power)
    cut.start()
    while cut.is_alive():
        with suppress(OSError):
            if during != "boot":
                stage.controller.dose()
            if during == "update" and not sticks.is_updating(stage):
                during = "dose"
        cut.join(LASTS_S[during] / 10)
    return during


def _copy_at_random_moments(stage, chance):
    def dose():
        with suppress(OSError):
            stage.controller.dose()

    for _ in range(COPIES):
        pause = threading.Timer(chance.uniform(0, LASTS_S["dose"]), stage.guest.monitor, ["stop"])
        dosing = threading.Thread(target=dose)
        dosing.start(), pause.start(), pause.join()
        stage.controller.audit(lambda: stage.guest.monitor("cont"))
        dosing.join()
