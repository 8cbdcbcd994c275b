"""The model commands, which join the command line through an entry point."""

from doseguard.cli.table import Entry

COMMANDS = {
    f"model {name}": Entry(summary, f"{__name__}.model_{name.replace('-', '_')}", "train")
    for name, summary in {
        "train": "train a forecaster, or personalise one",
        "train-risk": "train the risk network that decides doses",
        "calibrate": "choose the dropout technique and rate",
        "evaluate": "write a model card",
        "verify": "prove that more insulin never raises a forecast",
    }.items()
}
