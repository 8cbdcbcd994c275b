"""Trials, fault campaigns, searches and the bench from Python. See docs/trials.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from doseguard_host.campaigns.api import campaign as campaign
    from doseguard_host.campaigns.result import CampaignResult as CampaignResult
    from doseguard_host.cases.bench import Bench as Bench
    from doseguard_host.searches.api import search as search
    from doseguard_host.searches.result import SearchResult as SearchResult
    from doseguard_host.sim.faults.fault import FaultStep as FaultStep
    from doseguard_host.sim.own_scenario import Scenario as Scenario
    from doseguard_host.trials.api import FailedRuns as FailedRuns
    from doseguard_host.trials.api import trial as trial
    from doseguard_host.trials.result import TrialResult as TrialResult

# Every host command imports this package, so each name is loaded only when it is first used.
_HOMES = {
    "Bench": "cases.bench",
    "CampaignResult": "campaigns.result",
    "FailedRuns": "trials.api",
    "FaultStep": "sim.faults.fault",
    "Scenario": "sim.own_scenario",
    "SearchResult": "searches.result",
    "TrialResult": "trials.result",
    "campaign": "campaigns.api",
    "search": "searches.api",
    "trial": "trials.api",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
