"""What the rig asks of a pump, and the gate's firmware as one."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from doseguard_host.rig.cable import Cable
from doseguard_host.rig.gate import GateDevice


class Given(NamedTuple):
    """Real units, since the run began."""

    total_u: float
    bolus_u: float | None = None
    """The part of it that the pump has reported as boluses, if the bench hears its reports."""
    reported_u: float | None = None


class BenchPump(ABC):
    url: str
    """For the guard."""

    def __init__(self) -> None:
        #: What a reviewer should know of the run.
        self.notes: list[str] = []
        self._total_u = 0.0

    @abstractmethod
    async def run(self, seconds: float) -> None:
        """Let time pass."""

    async def given(self) -> Given:
        return Given(self._total_u)

    @abstractmethod
    async def play_fault(self, kind: str, amount: float | None) -> None:
        """Begin a fault of the pump or its link, or with no amount end it.

        InputError if this pump cannot have it.
        """

    def check(self) -> None:  # noqa: B027
        """InputError if the run cannot go on."""

    async def guard_died(self) -> None:  # noqa: B027
        """Nothing else tells a pump."""

    async def buzzer_level(self) -> int:
        return 0


class SerialPump(BenchPump):
    def __init__(self, gate: GateDevice, cable: Cable) -> None:
        super().__init__()
        self.url, self._gate, self._cable = cable.url, gate, cable
        self.notes.append(f"The pump is the gate's firmware, under {gate.interpreter_name}.")

    async def run(self, seconds: float) -> None:
        self._total_u += await self._gate.run(seconds)

    async def buzzer_level(self) -> int:
        await self.run(0)
        return self._gate.buzzer_level

    async def play_fault(self, kind: str, amount: float | None) -> None:
        gate, is_on = self._gate, amount is not None
        if kind == "pump_stopped":
            gate.stopped_by_wearer = is_on
        elif kind == "pump_empty":  # the plunger is at its end
            gate.blocked = is_on
        elif kind == "pump_reset" and is_on:
            await gate.cut_power()
            await gate.start()
        elif kind != "pump_reset":
            self._cable.play_fault(kind, amount)
        await self.run(0)
