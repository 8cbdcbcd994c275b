"""A document as Markdown, for a page that is kept in a repository."""

import re

from doseguard_models.document.blocks import Block, Bullets, Code, Note, Table
from doseguard_models.document.outline import Heading, Part, outline
from doseguard_models.document.values import Value, worded


def to_markdown(block: Block) -> str:
    return "\n\n".join(filter(None, map(_written, outline(block)))) + "\n"


def _written(part: Part) -> str:
    match part:
        case Heading():
            return f"{'#' * (part.depth + 1)} {_literal(part.text)}"
        case Table():
            rule = ["---" + ":" * (side == "right") for side in part.alignments()]
            rows: list[list[Value]] = [[*part.heading], [*rule], *part.rows]
            lines = "\n".join(f"| {' | '.join(map(_literal, row))} |" for row in rows)
            return f"{_literal(part.title)}\n\n{lines}".lstrip()
        case Bullets():
            return "\n".join(f"- {_literal(item)}" for item in part.items)
        case Code():
            return "\n".join(f"    {line}" for line in part.text.splitlines())
        case Note():
            return f"**{_literal(part.text)}**" if part.warning else _literal(part.text)
    return _literal(str(part))


def _literal(value: Value) -> str:
    """Names come from files, and must not become markup. Within a word, _ is none."""
    text = " ".join(worded(value).split())
    return re.sub(r"[\\`*\[\]<>|&#!]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
