"""A document as a file, in the format that the file's name asks for."""

import io
import json
import re
from collections.abc import Callable
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from doseguard.basics.textfile import write_atomic
from doseguard_models.document.blocks import Block, Document, Note, Section
from doseguard_models.document.charts import Chart
from doseguard_models.document.data import to_csv, to_json
from doseguard_models.document.html import to_page
from doseguard_models.document.latex import to_latex
from doseguard_models.document.markdown import to_markdown
from doseguard_models.document.outline import outline
from doseguard_models.document.text import to_text

Location = str | PathLike[str]

_FORMATS: dict[str, Callable[[Block], str]] = {
    ".csv": to_csv,
    ".json": lambda block: json.dumps(to_json(block)) + "\n",
    ".md": to_markdown,
    ".tex": to_latex,
    ".txt": lambda block: to_text(block) + "\n",
}


def rendered(block: Block, suffix: str) -> str:
    """Any suffix that names no other format gets a page."""
    if render := _FORMATS.get(suffix.lower()):
        return render(block)
    return to_page(block if isinstance(block, Document) else Document("Report", block))


def save(block: Block, path: Location, *, private: bool = False) -> None:
    """A real person's data is `private`: only the file's owner may read it."""
    path, mode = Path(path), 0o600 if private else 0o644
    is_latex = path.suffix.lower() == ".tex"
    text = _with_charts(block, path, mode) if is_latex else rendered(block, path.suffix)
    write_atomic(path, text.encode(errors="replace"), mode)


def _with_charts(block: Block, path: Path, mode: int) -> str:
    """LaTeX, whose charts go into one PDF beside it, under a name that TeX cannot misread."""
    charts = [part for part in outline(block, drawn=True) if isinstance(part, Chart)]
    if not charts:
        return to_latex(block)
    if not find_spec("matplotlib"):
        missing = Note("The charts are left out: pip install 'doseguard[host]' to draw them.")
        return to_latex(Section("", block, missing))
    from doseguard_models.document.picture import to_pdf

    stem = re.sub(r"[^\w-]", lambda odd: f"+{ord(odd[0]):x}", path.stem, flags=re.ASCII)
    write_atomic(path.with_name(name := f"{stem}-charts.pdf"), to_pdf(charts), mode)
    return to_latex(block, name)


def save_figure(figure: Any, path: Location) -> None:
    """A matplotlib figure, such as `picture.to_picture` makes."""
    image = io.BytesIO()
    figure.savefig(image, format=Path(path).suffix[1:].lower())
    write_atomic(Path(path), image.getvalue())


def show(block: Block, as_json: bool = False) -> None:
    print(json.dumps(to_json(block)) if as_json else to_text(block))
