"""A document as LaTeX to \\input, which needs graphicx. A table alone is a bare tabular."""

import re
from collections.abc import Iterator, Sequence
from itertools import count

from doseguard_models.document.blocks import Block, Bullets, Code, Note, Table
from doseguard_models.document.charts import Chart
from doseguard_models.document.outline import Heading, Part, outline
from doseguard_models.document.values import Value, worded

_MATHS = {"<": "<", ">": ">", "|": "|", "−": "-", "×": r"\times", "±": r"\pm", "→": r"\to"}
_MATHS |= {"≤": r"\leq", "≥": r"\geq", "√": r"\surd", "σ": r"\sigma", "□": r"\mathsf{G}"}
_ESCAPES = str.maketrans(
    {char: f"\\{char}" for char in "%&#_${}"}
    | {char: f"${command}$" for char, command in _MATHS.items()}
    | {"~": r"\~{}", "^": r"\^{}", "\\": r"\textbackslash{}", "–": "--"}
    | {"[": "{[}", "*": "{*}"}  # after \\, these would be read as its options
)
_HEADINGS = ("section", "subsection", "subsubsection")  # a \paragraph would push a table aside
_ROWS_A_PAGE = 40  # a tabular cannot break, and the rest would run off the page
_SHRUNK = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"


def to_latex(block: Block, charts_file: str = "") -> str:
    """`charts_file` names a PDF that has a page for each chart. Without it, they are left out."""
    if isinstance(block, Table):
        return _tabular(block.off_the_page()) + "\n"
    pages = (rf"[page={page},width=\linewidth]{{{charts_file}}}" for page in count(1))
    written = (_written(part, pages) for part in outline(block, drawn=bool(charts_file)))
    return "\n\n".join(filter(None, written)) + "\n"


def _written(part: Part, pages: Iterator[str]) -> str:
    match part:
        case Heading():
            return rf"\{_HEADINGS[min(part.depth, 2)]}*{{{_escaped(part.text)}}}"
        case Table():
            title = part.title and rf"\noindent\textbf{{{_escaped(part.title)}}}\par\nobreak"
            starts = range(0, len(part.rows) or 1, _ROWS_A_PAGE)
            pieces = (_tabular(part, slice(start, start + _ROWS_A_PAGE)) for start in starts)
            boxes = "\n\n".join(rf"\noindent{_SHRUNK}{{{piece}}}\medskip" for piece in pieces)
            return rf"\medskip{title}{boxes}"
        case Chart():
            return rf"\noindent\includegraphics{next(pages)}"
        case Bullets():
            return "\n\n".join(rf"\noindent$\bullet$ {_escaped(item)}" for item in part.items)
        case Code():
            return "\n\n".join(rf"\texttt{{{_escaped(line)}}}" for line in part.text.splitlines())
        case Note():
            return rf"\emph{{{_escaped(part.text)}}}"
    return _escaped(part)


def _tabular(table: Table, shown: slice = slice(None)) -> str:
    heading, rows = _line(table.heading), map(_line, table.rows[shown])
    columns = "".join(side[0] for side in table.alignments())
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", heading, r"\hline", *rows, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}"])


def _line(cells: Sequence[Value]) -> str:
    return " & ".join(map(_escaped, cells)) + r" \\"


def _escaped(value: Value) -> str:
    """A hyphen is no minus sign, and the two of a flag are no dash."""
    text = re.sub(r"[\x00-\x20\x7f-\x9f]+", " ", worded(value))
    pieces = re.split("(?<=-)(?=-)", re.sub(r"(?<![^ (])-(?=\d)", "−", text))
    return "{}".join(piece.translate(_ESCAPES) for piece in pieces)
