"""A document in the terminal."""

import re
import textwrap

from tabulate import tabulate

from doseguard_models.document.blocks import Block, Bullets, Code, Figures, Note, Table
from doseguard_models.document.outline import Heading, Part, outline
from doseguard_models.document.values import Value, worded

_WIDTH, _WIDEST_TABLE = 100, 130
_CELL_WIDTHS = (80, 64, 48, 32, 24, 18)
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")  # a name must not steer it


def to_text(block: Block) -> str:
    return "\n\n".join(filter(None, map(_written, outline(block, folded=False))))


def _written(part: Part) -> str:
    match part:
        case Heading():
            title = _filled(part.text)
            return f"{title}\n{('-' if part.depth else '=') * min(len(title), _WIDTH)}"
        case Table():
            shown = part.rows[: part.brief]
            rest, heading = len(part.rows) - len(shown), list[Value](part.heading)
            lines = _aligned(
                shown if isinstance(part, Figures) else [heading, *shown], part.alignments()
            )
            more = f"  and {rest:,} more: see --report or --json" if rest else ""
            return "\n".join(filter(None, [_filled(part.title), lines, more]))
        case Bullets():
            return "\n".join(_filled(item, "  - ", "    ") for item in part.items)
        case Code():
            return textwrap.indent(_CONTROL.sub(" ", part.text), "  ")
    return _filled(part.text if isinstance(part, Note) else str(part))


def _filled(text: str, first: str = "", later: str = "", width: int = _WIDTH) -> str:
    """A long word, such as a file's name, stays whole, so that it can be copied."""
    if len(text) + len(first) <= width and text.isprintable():
        return first + text.rstrip()
    wrapper = textwrap.TextWrapper(
        width, first, later, break_long_words=False, break_on_hyphens=False
    )
    return wrapper.fill(_CONTROL.sub(" ", text))


def _aligned(rows: list[list[Value]], alignments: list[str]) -> str:
    if not rows:
        return ""
    words = [list(map(worded, row)) for row in rows]
    longest = [max(map(len, column)) for column in zip(*words, strict=True)]
    fitting = (w for w in _CELL_WIDTHS if sum(min(w, n) + 2 for n in longest) <= _WIDEST_TABLE)
    width = next(fitting, _CELL_WIDTHS[-1])
    cells = [[_filled(cell, width=width) for cell in row] for row in words]
    lines = tabulate(cells, tablefmt="plain", colalign=alignments, disable_numparse=True)
    return textwrap.indent(lines, "  ")
