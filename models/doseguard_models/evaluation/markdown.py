"""A model card's figures as a page."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from doseguard_models.evaluation.clarke import ZONES

Json = dict[str, Any]

_STEPS = {15: 2, 30: 5, 45: 8, 60: 11}
_ROLES = {
    "people": "Trained on",
    "simulated": "Also trained on these simulated people",
    "validation": "Calibrated on",
    "recalibrated": "Masks chosen, and calibrated again, on",
    "personalised": "Personalised on",
}


def card_markdown(card: Json, plot_name: str | None = None) -> str:
    sections = [
        *_header(card),
        *_data(card),
        *_accuracy(card),
        *_quantization(card),
        *_coverage(card),
        *_alerts(card),
        *_risk(card),
        *([f"![Error, coverage, alerts and risk]({plot_name})"] if plot_name else []),
    ]
    return "\n\n".join(sections) + "\n"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    first, *others = (" | ".join(map(str, line)) for line in [header, *rows])
    return "\n".join([first, "|".join(["---"] * len(header)), *others])


def number(value: float | None, digits: int = 1) -> str:
    return "–" if value is None else f"{value:.{digits}f}"


def percent(share: float | None) -> str:
    return "–" if share is None else f"{share:.1%}"


def _literal(text: object) -> str:
    """Names and credits come from files, and must not become markup."""
    return re.sub(r"([\\`*_\[\]<>|&#!])", r"\\\1", " ".join(str(text).split()))


def _header(card: Json) -> list[str]:
    bundle = card["bundle"]
    network = (_literal(bundle.get(key)) for key in ("architecture", "technique", "keep"))
    domain = (f"`{name}` {low:g} to {high:g}" for name, (low, high) in bundle["domain"].items())
    return [
        f"# Model card: {_literal(bundle['name'])}",
        "Research software, not a medical device. These figures come from recordings, and show "
        "no clinical benefit. `doseguard model evaluate` wrote this page.",
        "A {} network with {}, keeping {}.".format(*network)
        + f" The bundle has {bundle['bytes']:,} bytes and the SHA-256 `{bundle['sha256']}`."
        f" It forecasts only within {', '.join(domain)}.",
    ]


def _data(card: Json) -> list[str]:
    training, people = card["training"], card["people"]
    roles = [
        f"- {label}: {', '.join(map(_literal, dict.fromkeys(p['name'] for p in listed)))} "
        f"({sum(p['days'] for p in listed):,} days)."
        for key, label in _ROLES.items()
        if (listed := training.get(key))
    ]
    roles += [f"- Split: {_literal(training.get('split', 'not stated'))}."]
    credits = [*training.get("credits", ()), *card["risk_training"].get("credits", ())]
    roles += [f"- Credit: {credit}" for credit in dict.fromkeys(map(_literal, credits))]
    seen = [_literal(person["name"]) for person in people if person["seen_in_training"]]
    rows = (
        (
            _literal(person["name"]),
            person["days"],
            f"{person['readings']:,}",
            *(
                f"{number(person[f'rmse_{m}'])} ({number(person[f'persistence_rmse_{m}'])})"
                for m in (30, 60)
            ),
            percent(person["coverage_95"]),
            person["outside_domain"],
        )
        for person in people
    )
    header = ["person", "days", "readings", "30 min", "60 min", "coverage", "outside the domain"]
    return [
        "## Data and split",
        "\n".join(roles),
        f"**The bundle has seen {', '.join(seen)}, so the figures below flatter it.**"
        if seen
        else "The figures below are from these recordings, none of which the bundle lists.",
        "Each runs in order through the quantized network, adapting as on the device. Errors are "
        "RMSE in mg/dL, with persistence in brackets.",
        table(header, rows),
    ]


def _gain(errors: Sequence[float | None], unchanged: Sequence[float | None], step: int) -> str:
    error, reference = errors[step], unchanged[step]
    return percent(1 - error / reference if error is not None and reference else None)


def _accuracy(card: Json) -> list[str]:
    unchanged = card["rmse"]["persistence"]
    by_horizon = (
        (
            name,
            *(number(errors[step]) for step in _STEPS.values()),
            *(_gain(errors, unchanged, step) for step in (5, 11)),
        )
        for name, errors in card["rmse"].items()
    )
    by_range = (
        (name, *(f"{number(cell['30'])} / {number(cell['60'])}" for cell in cells.values()))
        for name, cells in card["rmse_by_range"].items()
    )
    zones = (
        (name, *(f"{percent(grid['30'][zone])} / {percent(grid['60'][zone])}" for zone in ZONES))
        for name, grid in card["clarke"].items()
    )
    ridge = (
        f"For each person, the ridge regression is fitted on {card['ridge_people']} others."
        if "ridge" in card["rmse"]
        else "There is no ridge regression, as it needs another person to be fitted on."
    )
    return [
        "## Error",
        f"RMSE in mg/dL, pooled over measured readings. {ridge}",
        table(
            ["forecaster", *(f"{m} min" for m in _STEPS), "below persistence at 30", "at 60"],
            by_horizon,
        ),
        "By the reading that came, at 30 / 60 minutes:",
        table(["forecaster", *card["rmse_by_range"]["persistence"]], by_range),
        "Zones of the Clarke error grid, at 30 / 60 minutes:",
        table(["forecaster", *ZONES], zones),
    ]


def _coverage(card: Json) -> list[str]:
    coverage = card["coverage"]
    return [
        "## Coverage",
        f"The 95% flowpipe holds {percent(coverage['overall'])} of the readings: "
        f"{percent(coverage['reading_below_100'])} of those below 100 mg/dL, "
        f"{percent(coverage['reading_below_70'])} of those below 70, and "
        f"{percent(coverage['made_below_100'])} when the forecast starts below 100.",
        table(
            ["ahead", *(f"{minutes} min" for minutes in _STEPS)],
            [
                ["coverage", *(percent(coverage["by_horizon"][s]) for s in _STEPS.values())],
                ["width, mg/dL", *(number(coverage["width_mgdl"][s], 0) for s in _STEPS.values())],
            ],
        ),
    ]


def _rival(rival: Json | None) -> str:
    return "none" if rival is None else f"{rival['false_alerts_per_day']:.2f} ({rival['setting']})"


def _alerts(card: Json) -> list[str]:
    points = card["alerts"]["points"]
    events = points[0]["events"]
    rows = (
        (
            point["alert_sensitivity"],
            percent(point["caught"] / events if events else None),
            number(point["median_lead_min"], 0),
            number(point["false_alerts_per_day"], 2),
            *map(_rival, point["as_good"].values()),
        )
        for point in points
    )
    header = ["`alert_sensitivity`", "caught", "median lead, min", "false alerts a day"]
    return [
        "## Caught lows and false alerts",
        f"Of {events} hypo events. The last columns give the false alerts a day of the quietest "
        "plain alarm that catches as many, as early. Its setting is picked with hindsight on these "
        "recordings, and doseguard's is not. A held alarm stays on as doseguard's does.",
        table([*header, *points[0]["as_good"]], rows),
    ]


def _risk(card: Json) -> list[str]:
    if card["risk"] is None:
        return []
    training, bins = card["risk_training"], card["risk"]["bins"]
    seen = {each["name"] for each in training.get("people", ())}
    both = [_literal(each["name"]) for each in card["people"] if each["name"] in seen]
    rows = ((percent(each["said"]), percent(each["came"]), f"{each['cases']:,}") for each in bins)
    return [
        "## Risk",
        f"The risk network learned from {len(seen)} people and "
        f"{_literal(training.get('simulated_runs', 0))} simulated runs"
        + (f", **among them {', '.join(both)}**" if both else "")
        + ". A low is a reading below 70 from 45 minutes to four hours ahead, after the recorded "
        "basal is exchanged, by the real-day trial's model, for half an hour at a random rate.",
        table(["chance given", "lows that came", "cases"], rows),
    ]


def _quantization(card: Json) -> list[str]:
    exact, quantized = (
        f"{number(errors['30'], 2)} / {number(errors['60'], 2)}"
        for errors in card["quantization"].values()
    )
    return [f"The network alone has an RMSE of {exact} in float, and {quantized} in int8."]
