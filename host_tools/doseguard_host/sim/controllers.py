"""The controllers that can be put under test, by name."""

from collections.abc import Callable

from doseguard_host.sim.basal_bolus import BasalBolus
from doseguard_host.sim.control import Controller, Prescription
from doseguard_host.sim.oref0 import Oref0
from doseguard_host.sim.pid import Pid
from doseguard_host.sim.program import Program
from doseguard_host.sim.registry import choose
from doseguard_host.sim.testbed.controllers import PAPER_CONTROLLERS

CONTROLLERS: dict[str, Callable[[Prescription], Controller]] = {
    "basal-bolus": BasalBolus,
    "pid": Pid,
    "oref0": Oref0,
    **PAPER_CONTROLLERS,
}
PROGRAM_PREFIX = "exec:"


def make_controller(name: str, prescription: Prescription) -> Controller:
    """A registered controller, or `exec:COMMAND` for a program that speaks JSON lines."""
    if name.startswith(PROGRAM_PREFIX):
        return Program(prescription, name.removeprefix(PROGRAM_PREFIX))
    return choose(CONTROLLERS, name, "controller")(prescription)
