"""docs/api.md lists what each public module exports, and all that earlier releases promised."""

import re
from importlib import import_module

import pytest

from hw_tests.manual.blocks import ROOT

ROWS = re.findall(r"^`([\w.]+)` \| (.*?) \|", (ROOT / "docs" / "api.md").read_text(), re.M)
LISTED = {module: set(re.findall(r"`(\w+)`", names)) for module, names in ROWS}
PROMISED = {
    "doseguard.events": """Glucose Carbs MealPlan Command Delivered PumpState Vital Tick Restart
        Fault Acknowledge Exercise""",
    "doseguard.event_json": "parse_event event_to_json",
    "doseguard.decision": "Decision Reason",
    "doseguard.profile": "load_profile profile_from_dict",
    "doseguard.session": "Session",
    "doseguard.guard": "Guard",
    "doseguard.errors": "InputError",
    "doseguard.journal": "JournalReader Record BrokenChain",
    "doseguard.recording": "load_recording ImportOptions Recording Series estimate_profile",
    "doseguard.forecast": """load_bundle bundle_from_bytes Bundle Forecaster Outlook ModelUnusable
        check_known_answers INSULIN_INPUTS""",
    "doseguard.monitors": """load_pack pack_from_json Pack Policy StlMonitor StlStream Robustness
        RobustnessSeries EventMonitor Verdict PolicyMonitor Violation""",
    "doseguard_host.policy": """compile_pack compile_source compile_sources compile_files
        Compilation Diagnostic library_sources with_product with_loop_section check_file
        check_series CheckOptions Report draw to_xml""",
    "doseguard_models.verify": "certify",
}


@pytest.mark.parametrize("name", LISTED)
def test_the_page_lists_what_the_module_exports(name):
    module = import_module(name)
    assert set(getattr(module, "__all__", LISTED[name])) == LISTED[name]
    assert [each for each in LISTED[name] if not hasattr(module, each)] == []


def test_no_public_name_is_withdrawn():
    for module, names in PROMISED.items():
        assert set(names.split()) <= LISTED[module]
