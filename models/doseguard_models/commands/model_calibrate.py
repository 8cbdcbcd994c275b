"""Choose a bundle's dropout technique and rate on recordings that it was not trained on.

Every technique is tried at every rate. With --out, the choice is quantized and certified, and its
flowpipe and alert are calibrated on the same recordings.

The losses are those of Dong et al. (AAAI 2025). They reward wide bounds, even at the price of a
worse mean, which is why --tolerance bars masks that add much error.
"""

import argparse
from dataclasses import asdict
from pathlib import Path

from doseguard.basics.arguments import check_output, whole_number
from doseguard.basics.textfile import write_atomic
from doseguard.recording import ImportOptions, add_import_arguments
from doseguard_models.commands.arguments import check_distinct, usable_bundle
from doseguard_models.document import Column, Document, Table, save_figure, show
from doseguard_models.samples import load_people, moments_of

EXAMPLE = "doseguard model calibrate later/*.csv --bundle adults --plot sweep.png --out new.bundle"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="a recording for each person")
    add("--bundle", type=Path, help="a file, or a shipped name (default: default)")
    add("--loss", choices=("qt", "acc", "sat"), default="qt", help="what to choose by (default qt)")
    add(
        "--tolerance",
        type=whole_number(0, 10_000),
        default=5,
        metavar="PERCENT",
        help="bar masks whose mean has this much more error than the best (default 5)",
    )
    add("--out", type=Path, metavar="BUNDLE", help="write the calibrated bundle")
    add("--plot", type=Path, metavar="FILE", help="draw the sweep as .png, .svg or .pdf")
    add("--json", action="store_true", help="print the whole sweep as JSON")
    add_import_arguments(parser)


def run(args: argparse.Namespace) -> int:
    check_distinct(args.files)
    check_output(args.out, args.files, ".bundle")
    check_output(args.plot, args.files, ".png", ".svg", ".pdf")
    bundle = usable_bundle(args.bundle)
    # torch and matplotlib are slow to load
    from doseguard_models.document.picture import to_picture
    from doseguard_models.evaluation.report import sweep_charts
    from doseguard_models.evaluation.sweep import LOSSES, accurate, best, sweep
    from doseguard_models.networks import network_of
    from doseguard_models.training.retune import with_masking

    network = network_of(bundle)
    people = load_people(args.files, ImportOptions.from_args(args))
    points = sweep(network, moments_of(people))
    allowed = accurate(points, args.tolerance)
    choices = {loss: best(allowed, loss) for loss in LOSSES}
    if args.plot:
        save_figure(to_picture(sweep_charts(points, allowed)), args.plot)
    if args.out:
        write_atomic(args.out, with_masking(bundle, choices[args.loss], people).data)
    data = {
        "loss": args.loss,
        "best": {loss: asdict(masking) for loss, masking in choices.items()},
        "sweep": [asdict(each.masking) | each.losses | {"rmse": each.rmse_mgdl} for each in points],
    }
    rows = (
        (f"L_{loss}", min(p.losses[loss] for p in allowed), x.technique, x.keep, loss == args.loss)
        for loss, x in choices.items()
    )
    table = Table("", ["loss", Column("least", 3), "technique", Column("keep", 2), "chosen"], rows)
    written = f"Wrote {args.out}." if args.out else "Add --out to write the calibrated bundle."
    show(Document("", table, written, data=data), args.json)
    return 0
