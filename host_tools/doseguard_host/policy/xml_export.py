"""Writes an automaton as UPPAAL's flat XML."""

import json
import re
from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from doseguard.errors import InputError
from doseguard.monitors import Policy
from doseguard.monitors.automaton import Automaton
from doseguard_host.policy.guards import comparisons

ACCEPTING_PREFIX = "Final"
HEADER_MARK = "// doseguard "
HEADER_VERSION = 1
HEADER_FIELDS = ("name", "code", "message", "severity", "response", "priority", "has_units")
_PROLOGUE = (
    '<?xml version="1.0" encoding="utf-8"?>\n'
    "<!DOCTYPE nta PUBLIC '-//Uppaal Team//DTD Flat System 1.1//EN' "
    "'http://www.it.uu.se/research/group/darts/uppaal/flat-1_1.dtd'>\n"
)
_SPACING = 240


def automaton_of(policy: Policy) -> Automaton:
    if policy.automaton is None:
        raise InputError(f"'{policy.name}' is a formula, which has no automaton")
    return policy.automaton


def _identifiers(names: Iterable[str]) -> list[str]:
    found: dict[str, None] = {}
    for name in names:
        word = re.sub(r"^(?=\d)|\W", "_", name)
        while word in found:
            word += "_"
        found[word] = None
    return list(found)


def to_xml(policy: Policy) -> str:
    """The policy's automaton, with its name, message and response in a comment."""
    automaton = automaton_of(policy)
    channels = _identifiers(automaton.symbols)
    root = Element("nta")
    declared = {"clock": automaton.clocks, "chan": channels}
    SubElement(root, "declaration").text = "\n".join(
        f"{kind} {', '.join(names)};" for kind, names in declared.items() if names
    )
    template, [title] = SubElement(root, "template"), _identifiers([f"Policy_{policy.name}"])
    SubElement(template, "name").text = title
    header = {"version": HEADER_VERSION} | {key: getattr(policy, key) for key in HEADER_FIELDS}
    SubElement(template, "declaration").text = HEADER_MARK + json.dumps(header)
    names = _identifiers(
        f"{ACCEPTING_PREFIX}_{name}" if accepting else re.sub(f"^(?={ACCEPTING_PREFIX})", "_", name)
        for name, accepting, _ in automaton.locations
    )
    for number, name in enumerate(names):
        x, y = (str(_SPACING * position) for position in reversed(divmod(number, 6)))
        SubElement(SubElement(template, "location", id=f"id{number}", x=x, y=y), "name").text = name
    SubElement(template, "init", ref="id0")
    for edge in automaton.edges:
        transition = SubElement(template, "transition")
        SubElement(transition, "source", ref=f"id{edge.source}")
        SubElement(transition, "target", ref=f"id{edge.target}")
        labels = {
            "guard": " && ".join(comparisons(edge.guard, automaton.clocks)),
            "synchronisation": f"{channels[edge.symbol]}?",
            "assignment": ", ".join(f"{automaton.clocks[clock]}=0" for clock in edge.resets),
        }
        for kind, text in labels.items():
            if text:
                SubElement(transition, "label", kind=kind).text = text
    SubElement(root, "system").text = f"system {title};"
    indent(root)
    return _PROLOGUE + tostring(root, encoding="unicode") + "\n"
