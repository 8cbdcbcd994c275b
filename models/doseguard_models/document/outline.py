"""A document as a run of headings, words, tables and charts, for the formats that are no page."""

from collections.abc import Iterator
from typing import NamedTuple

from doseguard_models.document.blocks import Block, Bullets, Code, Details, Note, Section, Table
from doseguard_models.document.charts import Chart
from doseguard_models.document.markup import Html


class Heading(NamedTuple):
    text: str
    depth: int


Part = Heading | Table | Bullets | Code | Note | Chart | str


def outline(
    block: Block, depth: int = 0, *, folded: bool = True, drawn: bool = False
) -> Iterator[Part]:
    """Closed details need `folded`, and charts `drawn`. A section with nothing left is left out."""
    match block:
        case Details(opened=False) if not folded:
            return
        case Section():
            inner = depth + bool(block.title)
            inside = (outline(each, inner, folded=folded, drawn=drawn) for each in block.blocks)
            parts = [part for each in inside for part in each]
            if parts or not block.blocks:
                yield from [Heading(block.title, depth)] * bool(block.title)
                yield from filter(None, [block.intro, *parts])
        case Table():
            yield block.off_the_page()
        case Chart() if not drawn:
            return
        case _ if not isinstance(block, Html):
            yield block
