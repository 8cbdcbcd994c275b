"""A simulated loop whose parts can be reached, so that a fault can begin in mid-run."""

from doseguard_host.sim.loop import Loop
from doseguard_host.sim.scenarios import Course


class Bench(Loop):
    def __init__(self, course: Course, controller: str, sensor: str) -> None:
        super().__init__(course, controller, None, sensor)

    @property
    def parts(self) -> tuple[object, object, object]:
        """The person, the sensor and the controller."""
        return self.person, self.sensor, self.controller

    def adjust(self, **settings: float) -> None:
        """Set each of the test bed's parameters on the part that has it."""
        for name, value in settings.items():
            [part] = (part for part in self.parts if hasattr(part, name))
            setattr(part, name, value)
