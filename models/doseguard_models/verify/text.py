"""Reports as people read them."""

from doseguard_models.verify.network_report import Json, worst_row

_MEANING = {
    "conforms": "more insulin never raises the forecast",
    "violates": "more insulin can raise the forecast",
    "unknown": "nothing was proved, and no counterexample was found",
    "ignores_insulin": "the forecast does not respond to insulin",
}


def describe(report: Json) -> str:
    if report["kind"] == "paper":
        return "\n".join(_paper(report))
    details = _bundle(report) if report["kind"] == "bundle" else _network(report)
    headline = f"{report['file']}: {report['verdict']} ({_MEANING[report['verdict']]})"
    return "\n".join([headline, *details, *(f"Note: {note}." for note in report["notes"])])


def _table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _span(low: float, high: float) -> str:
    return f"{low:+.2f} … {high:+.2f}"


def _sensitivities(report: Json, title: str) -> list[str]:
    domains = report["domains"]
    rows = [["input", *domains]] + [
        [cells[0]["input"], *(_span(cell["min"], cell["max"]) for cell in cells)]
        for cells in zip(*(domain["inputs"] for domain in domains.values()), strict=True)
    ]
    rows.append(["", *(domain["verdict"] for domain in domains.values())])
    return ["", f"{title} for up to {report['delta_u']:g} U more, in mg/dL:", *_table(rows)]


def _validity(ranges: Json, title: str) -> list[str]:
    rows = [[name, f"{low:.4g} to {high:.4g}"] for name, (low, high) in ranges.items()]
    return ["", f"Domain of validity ({title}):", *_table(rows)]


def _network(report: Json) -> list[str]:
    lines = [f"Taken as glucose, oldest first: {' '.join(report['glucose_inputs']) or 'nothing'}"]
    lines += _sensitivities(report, "Proven bounds on the forecast's change")
    for name, domain in report["domains"].items():
        if row := worst_row(domain):
            example = row["counterexample"]
            hull = {True: ", inside the data's hull", False: ", outside the data's hull", None: ""}
            lines += [
                "",
                f"Worst counterexample, {name}{hull[example.get('inside_data_hull')]}: "
                f"{row['input']} from {example['doses'][0]:.6g} to {example['doses'][1]:.6g} U "
                f"takes the forecast from {example['before']:.2f} to {example['after']:.2f}",
                "  at input " + " ".join(f"{value:.6g}" for value in example["first"]),
            ]
    if validity := report["validity"]:
        lines += _validity(validity["ranges"], f"the range of {validity['windows']:,} windows")
    return lines


def _bundle(report: Json) -> list[str]:
    certificate, search = report["certificate"], report["certificate"]["search"]
    lines = [f"model.tflite has SHA-256 {certificate['model_sha256']}", ""]
    lines += [f"Proved: {claim}." for claim in report["proved"]]
    lines += [f"Assuming: {assumption}." for assumption in certificate["assumptions"]]
    lines += [f"Problem: {problem}." for problem in certificate["problems"]]
    lines.append(
        f"Searched {search['pairs']:,} pairs of runs through the interpreter; "
        f"the largest rise was {search['largest_rise']:g}."
    )
    if report["domains"]:
        lines += _sensitivities(report, "Measured change of the device's flowpipe")
    return lines + _validity(report["validity"]["ranges"], "outside it the device uses rules alone")


def _paper(report: Json) -> list[str]:
    first = next(iter(report["networks"].values()))[0]
    rows = [["", "RMSE", "paper", "within 20%", "paper", "verdict", "paper", *first["sensitivity"]]]
    runs = [(kind, run) for kind, runs in report["networks"].items() for run in runs]
    for kind, run in [*runs, ("persistence", report["persistence"])]:
        paper = report["published"][kind]
        spans = [_span(*span) for span in run.get("sensitivity", {}).values()]
        rows.append(
            [
                run.get("file", kind),
                *(f"{run['rmse']:.1f}", str(paper["rmse"])),
                *(f"{run['within_20_percent']:.0f}%", f"{paper['within_20_percent']}%"),
                *(run.get("verdict", ""), paper.get("verdict", "")),
                *(spans or [""] * len(first["sensitivity"])),
            ]
        )
    return [
        f"{report['training_windows']:,} training and {report['test_windows']:,} test windows. "
        "Spans are the least and greatest change of the forecast, in mg/dL.",
        *_table(rows),
        *(f"Note: {run['file']}: {note}." for _, run in runs for note in run["notes"]),
    ]
