"""The rig, a guard and the wearer's page together, for a person to try as the wearer."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from doseguard.errors import InputError
from doseguard.wearer.page.phones import Phones
from doseguard_host.rig.assembly import Rig
from doseguard_host.rig.equipment import Equipment
from doseguard_host.rig.guarded import doseguard
from doseguard_host.rig.wired import wired
from doseguard_host.sim.person import STEPS_PER_HOUR
from doseguard_host.sim.profiles import make_profile
from doseguard_host.sim.scenarios import make_course

DAYS = 7
MORNING_STEPS = 13 * STEPS_PER_HOUR  # played at once, so that the page opens on a history
CLOCK_STEP_S = 10
RESTART_S = 3.0
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LiveDemo:
    person: str
    seed: int
    speed: float
    units: str
    folder: Path
    page_flags: Sequence[str]

    @property
    def page_folder(self) -> Path:
        return self.folder / "page"

    def play(self, ready: Callable[[], None]) -> None:
        """Every meal after the morning is the wearer's to enter."""
        course = make_course(self.person, DAYS, self.seed)
        morning = (m for m in course.meals if max(m.step, m.announced_step) < MORNING_STEPS)
        course = replace(course, meals=tuple(morning))
        profile = make_profile(
            course.prescription, overrides=[("page.dosing", True), ("units", self.units)]
        )
        midnight = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
        equipment = Equipment("serial", "serial", guard=self._guard_and_page)
        with wired(profile, midnight, equipment, folder=self.folder) as bench:
            loop = bench.loop(course, "basal-bolus")
            for _ in range(MORNING_STEPS):
                loop.step()
            while not Phones(self.page_folder).urls():
                bench.wait(asyncio.sleep(0.05))
            # The guard's clock moves between readings too, so that ages and boluses run on.
            bench.rig.speed, bench.rig.stride_s = self.speed, CLOCK_STEP_S
            ready()
            while loop.steps_done < course.steps:
                loop.step()

    async def _guard_and_page(self, rig: Rig) -> None:
        socket = self.folder / "control.sock"
        page = ["page", "--socket", str(socket), "--dir", str(self.page_folder), *self.page_flags]
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(_keep_running([*rig.run_arguments(), "--quiet"]))
                group.create_task(_keep_running(page))
        except* InputError as errors:
            raise errors.exceptions[0] from None


async def _keep_running(arguments: Sequence[str]) -> None:
    """A process that is killed starts again, as it would under systemd."""
    while True:
        async with doseguard(arguments, {}) as process:
            status = await process.wait()
        if status > 0:
            raise InputError(f"`doseguard {arguments[0]}` ended with status {status}")
        log.warning("`doseguard %s` has ended, and starts again in %g s", arguments[0], RESTART_S)
        await asyncio.sleep(RESTART_S)
