"""Write a profile: one person's therapy settings and limits.

At a terminal it asks for each value that no flag gives. Elsewhere, with no values at all, it writes
an example for trying doseguard out.
"""

import argparse
import json
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple, get_args

from doseguard.errors import InputError, shown
from doseguard.profile import Mode, profile_from_dict
from doseguard.textfile import write_atomic

EXAMPLE = """doseguard init profile.toml --timezone Europe/Berlin --basal 0.9 --isf 45 \\
    --carb-ratio 10 --max-basal 3.5 --max-bolus 10 --max-iob 12"""


class Question(NamedTuple):
    flag: str
    text: str
    example: float


QUESTIONS = {
    "basal": Question("--basal", "scheduled basal, U/h", 0.9),
    "isf": Question("--isf", "fall in glucose per unit of insulin, in {units}", 45),
    "carb_ratio": Question("--carb-ratio", "grams of carbohydrate per unit", 10),
    "max_basal": Question("--max-basal", "highest basal rate, U/h", 3.5),
    "max_bolus": Question("--max-bolus", "largest bolus, U", 10),
    "max_iob": Question("--max-iob", "most insulin on board above the schedule, U", 12),
}
EXAMPLE_ISF_MMOL = 2.5
EXAMPLE_WARNING = "# These values are an EXAMPLE, and belong to nobody. Replace every one.\n"
TEMPLATE = """\
# doseguard is research software, not a medical device.
{warning}version = 1
mode = "{mode}"  # shadow only watches, protect may lower a dose, adaptive may also raise it
timezone = {timezone}
units = "{units}"  # for display; each key names its own unit

[therapy]  # each may be a schedule, such as {{ "00:00" = 0.8, "06:00" = 1.1 }}
basal_u_per_h = {basal:g}
{isf_key} = {isf:g}
carb_ratio_g_per_u = {carb_ratio:g}

[limits]
max_basal_u_per_h = {max_basal:g}
max_bolus_u = {max_bolus:g}
max_iob_u = {max_iob:g}  # above the scheduled basal

# [pump]  # state the steps, and every dose is rounded down to them
# basal_step_u_per_h = 0.05
# bolus_step_u = 0.05
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", type=Path, default=Path("profile.toml"))
    parser.add_argument("--mode", choices=get_args(Mode), default="protect")
    parser.add_argument("--timezone", default="UTC", help="such as Europe/Berlin (default: UTC)")
    parser.add_argument("--units", choices=["mg/dL", "mmol/L"], default="mg/dL")
    for question in QUESTIONS.values():
        parser.add_argument(question.flag, type=float, help=question.text.format(units="--units"))
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")


def run(args: argparse.Namespace) -> int:
    if args.file.exists() and not args.force:
        raise InputError("already exists; --force replaces it", args.file)
    in_mmol = args.units == "mmol/L"
    values = {name: getattr(args, name) for name in QUESTIONS}
    missing = [name for name, value in values.items() if value is None]
    is_example = len(missing) == len(QUESTIONS) and not sys.stdin.isatty()
    if is_example:
        values = {name: question.example for name, question in QUESTIONS.items()}
        values["isf"] = EXAMPLE_ISF_MMOL if in_mmol else values["isf"]
    elif missing and not sys.stdin.isatty():
        flags = ", ".join(QUESTIONS[name].flag for name in missing)
        raise InputError(f"there is no safe default for {flags}")
    else:
        values |= {name: _ask(QUESTIONS[name].text.format(units=args.units)) for name in missing}
    text = TEMPLATE.format(
        warning=EXAMPLE_WARNING * is_example,
        mode=args.mode,
        timezone=json.dumps(args.timezone.encode(errors="replace").decode(), ensure_ascii=False),
        units=args.units,
        isf_key="isf_mmol_per_u" if in_mmol else "isf_mgdl_per_u",
        **values,
    )
    profile_from_dict(tomllib.loads(text))
    write_atomic(args.file, text.encode())
    kind = "an example profile; edit its values before use" if is_example else "the profile"
    print(f"Wrote {args.file}: {kind}.\nTry it: doseguard run --stdio --profile {args.file}")
    return 0


def _ask(question: str) -> float:
    while True:
        try:
            answer = input(f"{question[0].upper()}{question[1:]}: ")
        except EOFError:
            raise InputError("the input ended before the profile was complete") from None
        try:
            return float(answer.replace("_", " "))  # Python would read 1_5 as 15
        except ValueError:
            print(f"{shown(answer)} is not a number. Write decimals with a point, such as 1.5.")
