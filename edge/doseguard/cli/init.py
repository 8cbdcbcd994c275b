"""Write a profile: one person's therapy settings and limits.

--from takes the settings from a Nightscout site or its profile.json, from an OpenAPS rig's
settings/pumpprofile.json, or from an export, and shows what it took. A flag wins over it.

At a terminal it asks for each value that is still missing. Elsewhere, with no values at all, it
writes an example for trying doseguard out.
"""

import argparse
import json
import re
import sys
import tomllib
from collections.abc import Callable
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple, get_args

from doseguard.basics.textfile import write_atomic
from doseguard.basics.units import MGDL_PER_MMOL
from doseguard.cli.init_sources import Found, find_settings
from doseguard.errors import InputError, shown
from doseguard.profile import Mode, profile_from_dict
from doseguard.profile.reader import usable_therapy
from doseguard.profile.settings import TARGET_RANGES
from doseguard.recording import ImportOptions, add_import_arguments

EXAMPLE = """doseguard init profile.toml --from https://example.org
doseguard init profile.toml --timezone Europe/Berlin --basal 00:00=0.8,06:00=1.1 --isf 45 \\
    --carb-ratio 10 --max-basal 3.5 --max-bolus 10 --max-iob 12"""

Setting = float | dict[str, float]


class Question(NamedTuple):
    flag: str
    text: str
    #: None if it is never asked for.
    example: float | None


THERAPY = {
    "basal_u_per_h": Question("--basal", "scheduled basal, U/h", 0.9),
    "isf_mgdl_per_u": Question("--isf", "fall in glucose per unit of insulin, in {units}", 45),
    "carb_ratio_g_per_u": Question("--carb-ratio", "grams of carbohydrate per unit", 10),
    "target_mgdl": Question("--target", "target glucose, in {units}", None),
}
LIMITS = {
    "max_basal_u_per_h": Question("--max-basal", "highest basal rate, U/h", 3.5),
    "max_bolus_u": Question("--max-bolus", "largest bolus, U", 10),
    "max_iob_u": Question("--max-iob", "most insulin on board above the schedule, U", 12),
}
QUESTIONS = THERAPY | LIMITS
EXAMPLE_ISF_MMOL = 2.5
EXAMPLE_WARNING = "# These values are an EXAMPLE, and belong to nobody. Replace every one.\n"
ESTIMATED = "ESTIMATED by a rule of thumb"
TEMPLATE = """\
# doseguard is research software, not a medical device.
{warning}version = 1
mode = "{mode}"  # shadow only watches, protect may lower a dose, adaptive may also raise it
timezone = {timezone}
units = "{units}"  # for display; each key names its own unit

[therapy]  # each may be a schedule, such as {{ "00:00" = 0.8, "06:00" = 1.1 }}
{therapy}

[limits]
max_basal_u_per_h = {max_basal_u_per_h:g}
max_bolus_u = {max_bolus_u:g}
max_iob_u = {max_iob_u:g}  # above the scheduled basal

# [pump]  # state the steps, and every dose is rounded down to them
# basal_step_u_per_h = 0.05
# bolus_step_u = 0.05
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", type=Path, default=Path("profile.toml"))
    parser.add_argument(
        "--from", dest="sources", action="append", metavar="FILE|URL", help="repeat it for files"
    )
    parser.add_argument(
        "--mode", choices=get_args(Mode), help="default: protect; from a site or estimates, shadow"
    )
    parser.add_argument("--units", choices=["mg/dL", "mmol/L"], help="default: mg/dL")
    for key, question in QUESTIONS.items():
        text = question.text.format(units="--units")
        if key in THERAPY:
            text += "; or a schedule, HH:MM=N,HH:MM=N"
        kind = _setting if key in THERAPY else float
        parser.add_argument(question.flag, dest=key, type=kind, metavar="N", help=text)
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    add_import_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.file.exists() and not args.force:
        raise InputError("already exists; --force replaces it", args.file)
    options = ImportOptions.from_args(args)
    found = find_settings(args.sources, options) if args.sources else Found()
    units = args.units or found.units or "mg/dL"
    given = {key: getattr(args, key) for key in QUESTIONS if getattr(args, key) is not None}
    taken, remarks = _taken(found, units, but=given)
    if args.sources:
        _show(found, taken, remarks, units)
    guesses = [key for key in taken if key in found.estimated]
    mode = _mode(args.mode, guesses, from_site=bool(found.site))
    is_example = not given and not args.sources and not sys.stdin.isatty()
    values = _example(units) if is_example else _completed(taken | given, units)
    zone = args.timezone or found.zone or _zone_for(values)
    lines = [
        _line(key, values[key], units) + f"  # {ESTIMATED}" * (key in guesses)
        for key in THERAPY
        if key in values
    ]
    text = TEMPLATE.format(
        warning=EXAMPLE_WARNING * is_example,
        mode=mode,
        timezone=json.dumps(zone.encode(errors="replace").decode(), ensure_ascii=False),
        units=units,
        therapy="\n".join(lines),
        **values,
    )
    profile_from_dict(tomllib.loads(text))
    write_atomic(args.file, text.encode())
    kind = "an example profile; edit its values before use" if is_example else "the profile"
    print(f"Wrote {args.file}: {kind}." + f" Its mode is {mode}." * bool(args.sources))
    links = "--stdio"
    if found.site and mode == "shadow":
        links = f"--cgm nightscout:{found.site} --pump nightscout:{found.site}"
    print(f"Try it: doseguard run {links} --profile {args.file}")
    return 0


def _taken(
    found: Found, units: str, but: dict[str, Setting]
) -> tuple[dict[str, Setting], dict[str, str]]:
    """The found values that a profile can hold, in `units`, and a remark on any of them."""
    taken: dict[str, Setting] = {}
    remarks = {}
    least, most = TARGET_RANGES[units]
    for key in [key for key in THERAPY if key in found.therapy and key not in but]:
        value = found.therapy[key]
        if "mgdl" in key and units == "mmol/L":
            value = _each(value, lambda mgdl: round(mgdl / MGDL_PER_MMOL, 2))
        if key == "target_mgdl":
            if (within := _each(value, lambda target: min(max(target, least), most))) != value:
                value, remarks[key] = within, f"brought within {least} to {most}"
        elif not usable_therapy({key: found.therapy[key]}):
            remarks[key] = f"{_line(key, value, units)} is not plausible, and was not taken"
            continue
        taken[key] = _shortest(value)
    return taken, remarks | dict.fromkeys(found.estimated & taken.keys(), ESTIMATED)


def _show(found: Found, taken: dict[str, Setting], remarks: dict[str, str], units: str) -> None:
    print(f"Taken from {found.source}; check it against the pump:")
    for name, value in (("timezone", found.zone), ("units", found.units)):
        if value:
            print(f'  {name} = "{value}"')
    for key in THERAPY:
        if key in taken:
            print(
                f"  {_line(key, taken[key], units)}" + (key in remarks) * f"  # {remarks.get(key)}"
            )
        elif key in remarks:
            print(f"  # {remarks[key]}")
        elif key not in found.therapy:
            print(f"  # {key} is missing there, or cannot be read")
    sys.stdout.flush()


def _mode(asked: str | None, guesses: list[str], from_site: bool) -> str:
    if guesses and asked not in (None, "shadow"):
        flags = ", ".join(THERAPY[key].flag for key in guesses)
        raise InputError(f"estimates are good for --mode shadow only; give {flags}")
    return asked or ("shadow" if guesses or from_site else "protect")


def _example(units: str) -> dict[str, Setting]:
    values: dict[str, Setting] = {key: q.example for key, q in QUESTIONS.items() if q.example}
    return values | ({"isf_mgdl_per_u": EXAMPLE_ISF_MMOL} if units == "mmol/L" else {})


def _completed(values: dict[str, Setting], units: str) -> dict[str, Setting]:
    missing = {key: q for key, q in QUESTIONS.items() if q.example and key not in values}
    if missing and not sys.stdin.isatty():
        flags = ", ".join(question.flag for question in missing.values())
        raise InputError(f"there is no safe default for {flags}")
    for key, question in missing.items():
        while key not in values:
            try:
                answer = _ask(question.text.format(units=units))
                values[key] = _setting(answer) if key in THERAPY else _number(answer)
            except argparse.ArgumentTypeError as error:
                print(error)
    return values


def _zone_for(values: dict[str, Setting]) -> str:
    if not any(isinstance(value, dict) for value in values.values()):
        return "UTC"
    if not sys.stdin.isatty():
        raise InputError("a schedule needs --timezone, such as Europe/Berlin")
    return _ask("time zone of the schedules, such as Europe/Berlin").strip()


def _ask(question: str) -> str:
    try:
        return input(f"{question[0].upper()}{question[1:]}: ")
    except EOFError:
        raise InputError("the input ended before the profile was complete") from None


def _setting(typed: str) -> Setting:
    """A number, or a schedule such as 00:00=0.8,06:00=1.1. The profile's reader checks the rest."""
    if "=" not in typed:
        return _number(typed)
    steps = [step.partition("=") for step in re.split(r"[,; ]+(?=[0-9]+:)", typed.strip())]
    schedule = {start.strip(): _number(value) for start, _, value in steps}
    if len(schedule) < len(steps):
        raise argparse.ArgumentTypeError(f"{shown(typed)} has a time twice.")
    return schedule


def _number(typed: str) -> float:
    try:
        return float(typed.replace("_", " "))  # Python would read 1_5 as 15
    except ValueError:
        cause = f"{shown(typed)} is not a number. Write decimals with a point, such as 1.5."
        raise argparse.ArgumentTypeError(cause) from None


def _shortest(value: Setting) -> Setting:
    """Pumps list every setting at each time where any of them changes."""
    if not isinstance(value, dict):
        return value
    steps = dict(next(same) for _, same in groupby(sorted(value.items()), key=itemgetter(1)))
    return steps if len(steps) > 1 else next(iter(steps.values()))


def _each(value: Setting, change: Callable[[float], float]) -> Setting:
    return {t: change(v) for t, v in value.items()} if isinstance(value, dict) else change(value)


def _line(key: str, value: Setting, units: str) -> str:
    key = key.replace("mgdl", "mmol") if units == "mmol/L" else key
    if not isinstance(value, dict):
        return f"{key} = {value:g}"
    steps = ", ".join(f"{json.dumps(start)} = {each:g}" for start, each in value.items())
    return f"{key} = {{ {steps} }}"
