"""The Bluetooth pump on the bench."""

from random import Random

from doseguard.links.ble.codecs.pump_control import Message, Opcode
from doseguard.links.ble.codecs.pump_status import Annunciation, AnnunciationState
from doseguard.links.ble.codecs.uuids import Characteristic
from doseguard_host.rig.ble.pump import InsulinPump
from doseguard_host.rig.pumps import BenchPump

_RESERVOIR_EMPTY = Annunciation(1, 0x005A, AnnunciationState.PENDING)


class RadioPump(BenchPump):
    def __init__(self, pump: InsulinPump, random: Random) -> None:
        super().__init__()
        self.url, self._pump = f"ble:{pump.address}", pump
        self._faults: dict[str, float] = {}
        self._random, self._spares_next = random, False
        pump.interfere = self._interfere

    async def run(self, seconds: float) -> None:
        self._total_u += await self._pump.run(seconds)

    async def play_fault(self, kind: str, amount: float | None) -> None:
        pump, is_on = self._pump, amount is not None
        self._faults.pop(kind, None)
        self._faults |= {} if amount is None else {kind: amount}
        pump.annunciation = _RESERVOIR_EMPTY if "pump_empty" in self._faults else None
        is_halted = not self._faults.keys().isdisjoint({"pump_stopped", "pump_empty"})
        if is_halted != pump.core.meter.stopped_by_wearer:
            pump.core.stop_by_wearer(is_halted)
        if kind == "link_cut":
            await (pump.go_away() if is_on else pump.come_back())
        if kind == "pump_reset" and is_on:
            pump.core.answer(Message(Opcode.CANCEL_RATE))

    def _interfere(self, point: Characteristic, value: bytes) -> bytes | None:
        """On the answers to orders. After each that it spoils it spares one, for the repeat."""
        if point is not Characteristic.PUMP_COMMAND:
            return value
        is_spared, self._spares_next = self._spares_next, not self._spares_next
        if is_spared:
            return value
        if "link_slow" in self._faults:
            self._pump.later(self._pump.drop_link())
            return None
        if self._random.random() < self._faults.get("link_corrupting", 0):
            return bytes([value[0] ^ 1]) + value[1:]
        if "link_repeating" in self._faults:
            self._pump.later(self._repeat(value))
        else:
            self._spares_next = False
        return value

    async def _repeat(self, value: bytes) -> None:
        await self._pump.send(Characteristic.PUMP_COMMAND, value)
