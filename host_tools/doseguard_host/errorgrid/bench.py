"""A simulated loop whose parts can be reached, so that a fault can begin in mid-run."""

from doseguard_host.sim.loop import Loop


class Bench(Loop):
    def adjust(self, **settings: float) -> None:
        """Set each of the test bed's parameters on the part that has it."""
        parts = self.person, self.sensor, self.controller
        for name, value in settings.items():
            [part] = (part for part in parts if hasattr(part, name))
            setattr(part, name, value)
