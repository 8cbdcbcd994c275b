"""The one report on all the papers."""

import platform
from collections.abc import Mapping

from doseguard import __version__
from doseguard_host.reproduce.part import Part, Setup
from doseguard_host.sim.guarded import bundle_and_pack
from doseguard_host.trials.source import source_sha256
from doseguard_models.document import Code, Document, Section, to_json

VERSION = 1


def papers_report(setup: Setup, command: str, parts: Mapping[str, tuple[str, Part]]) -> Document:
    """`parts` has each paper's title and part."""
    bundle, pack = bundle_and_pack(None, None)
    digests = {"guard": source_sha256("doseguard"), "model": bundle.sha256, "pack": pack.sha256}
    machine = f"{platform.machine()}, Python {platform.python_version()}"
    form = setup.size("quick", "full")
    short = ", ".join(f"{name} {digest[:8]}" for name, digest in digests.items())
    return Document(
        "Five papers, reproduced",
        (
            Section(
                title,
                part.intro,
                part.tables,
                (f"Left out. {each}" for each in part.left_out),
                part.notes,
                part.commands and Code("\n".join(f"$ {each}" for each in part.commands)),
            )
            for title, part in parts.values()
        ),
        intro=f"This is the {form} form of the report, with seed {setup.seed}. It was made by "
        f"doseguard {__version__} (SHA-256: {short}) on {machine}, with the command: {command}",
        data={
            "version": VERSION,
            "release": __version__,
            "sha256": digests,
            "machine": machine,
            "form": form,
            "seed": setup.seed,
            "command": command,
            "papers": {
                name: {"title": title, **vars(part), "tables": list(map(to_json, part.tables))}
                for name, (title, part) in parts.items()
            },
        },
    )
