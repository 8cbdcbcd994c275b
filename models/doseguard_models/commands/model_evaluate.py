"""Write a bundle's model card from recordings, one file a person.

The card is Markdown, unless the name in --out ends in .html or .tex. A plot goes beside the file,
under the same name with .png.
"""

import argparse
import json
from pathlib import Path
from urllib.parse import quote

from doseguard.basics.arguments import check_output
from doseguard.basics.textfile import write_atomic
from doseguard.recording import ImportOptions, add_import_arguments
from doseguard_models.commands.arguments import FILES, check_distinct, usable_bundle
from doseguard_models.document import save, save_figure, to_markdown
from doseguard_models.risk_samples import load_course
from doseguard_models.samples import load_people

EXAMPLE = "doseguard model evaluate held-out/*.csv --bundle clinic.bundle --out card.md"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", **FILES, help="people that the bundle was not trained on")
    add("--bundle", type=Path, help="a file, or a shipped name (default: default)")
    add("--ridge-on", **FILES, default=[], help="further people to fit the ridge baseline on")
    add("--out", type=Path, metavar="FILE.md", help="write the card (default: print it)")
    add("--json", action="store_true", help="print the card's figures as JSON")
    add_import_arguments(parser)


def run(args: argparse.Namespace) -> int:
    check_distinct([*args.files, *args.ridge_on])
    check_output(args.out, args.files, ".md", ".html", ".tex")
    bundle = usable_bundle(args.bundle)
    # torch and matplotlib are slow to load
    from doseguard_models.document.picture import to_picture
    from doseguard_models.evaluation.card import make_card
    from doseguard_models.evaluation.report import card_report

    options = ImportOptions.from_args(args)
    people, others = (load_people(files, options) for files in (args.files, args.ridge_on))
    card = make_card(bundle, people, others, [load_course(path, options) for path in args.files])
    report = card_report(card)
    if args.out:
        plot = args.out.with_suffix(".png")
        save_figure(to_picture(report), plot)
        image = f"\n![Error, coverage, alerts and risk]({quote(plot.name)})\n"
        if args.out.suffix.lower() == ".md":
            write_atomic(args.out, (to_markdown(report) + image).encode())
        else:
            save(report, args.out)
    if args.json:
        print(json.dumps(card))
    else:
        print(f"Wrote {args.out} and {plot}." if args.out else to_markdown(report))
    return 0
