"""One simulated day, played over real links and in process."""

from dataclasses import dataclass, replace

from doseguard.links.ble.codecs.fields import SFLOAT
from doseguard.profile import profile_from_dict
from doseguard_host.rig.assembly import Layout, open_rig
from doseguard_host.rig.controllers import FrozenInput
from doseguard_host.rig.guarded import play_guarded
from doseguard_host.rig.in_process import InProcessGuard, doses
from doseguard_host.rig.people import SimulatedPerson
from doseguard_host.rig.profile_file import write_profile
from doseguard_host.rig.world import World
from doseguard_host.sim.loop import prescribe
from doseguard_host.sim.profiles import make_profile
from doseguard_host.sim.scenarios import make_course

STEPS = {"basal_step_u_per_h": 0.05, "bolus_step_u": 0.05}  # all of which the wire can carry


@dataclass
class Day:
    doses: list
    actions: set
    insulin_u: float

    @classmethod
    def of(cls, decisions, world):
        return cls(doses(decisions), {each["action"] for each in decisions}, world.insulin_u)


async def compare_day(folder, pump, person="adult-04", seed=1, dongles=()):
    """The day with the sensor on Bluetooth, and the day in process, under a faulty controller."""
    course = make_course(person, 1, seed)
    prescription = prescribe(course)
    tables = make_profile(prescription).to_dict() | {"pump": STEPS}
    tables["limits"]["suspend_below_mgdl"] = 110  # so that a suspension crosses the link too
    profile = profile_from_dict(tables)

    def wearer():
        return SimulatedPerson(course, FrozenInput(prescription))

    async with open_rig(folder, wearer(), profile, Layout("ble", pump, dongles=dongles)) as rig:
        profile_path = write_profile(profile, folder / "profile.toml")
        linked = Day.of(await play_guarded(rig, profile_path, rig.world.play(rig.port)), rig.world)

    guard = InProcessGuard(profile, rig.world.person.start)

    async def publish_rounded(reading):
        return await guard.publish(replace(reading, mgdl=SFLOAT.nearest(reading.mgdl)))

    world = World(wearer(), guard.pump, publish_rounded)
    return linked, Day.of(await world.play(guard), world)
