import csv
import io
import json
import re
import shutil
import subprocess
from datetime import datetime
from html.parser import HTMLParser
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doseguard_models.document import (
    Axis,
    Badge,
    Beside,
    Bullets,
    Chart,
    Code,
    Column,
    Details,
    Document,
    Figure,
    Figures,
    Link,
    Note,
    Number,
    Section,
    Table,
    files,
    save,
    tag,
    to_csv,
    to_html,
    to_json,
    to_latex,
    to_markdown,
    to_text,
)
from doseguard_models.document.picture import to_picture

CHANGE = {"value": -1.2, "low": -3.04, "high": 0.6}
TABLE = Table(
    "Arms",
    ["name", Column("change", 1, "%", signed=True), Column("runs", key="n"), "ok", "picture"],
    [
        ["a_b & 50%", CHANGE, 1200, np.bool_(True), tag("i")],
        {"name": "pid-2", "change": -0.01, "n": None, "ok": Badge("odd"), "picture": tag("i")},
    ],
)


def chart():
    drawn = Chart(Axis.fit([0, 1]), Axis.fit([0, 2]), "A line")
    drawn.line([0, 1], [1, 2])
    return drawn


def everywhere(text):
    table = Table(text, [text, "n"], [[text, 1], [Badge(text), 2], [Link(text, "#a"), 3]])
    blocks = text, Note(text), Code(text), Bullets(text), Figures(Figure(text, text, text)), table
    return Document(text, Section(text, blocks, Details(text, text), intro=text), intro=text)


@pytest.mark.parametrize(
    ("number", "words"),
    [
        (Number(1234.56, 1, "U"), "1,234.6 U"),
        (Number(-0.004, 2, "%"), "0.00%"),
        (Number(float("nan")), "–"),
        (Number(2, 0, signed=True, low=-1, high=5), "+2 (-1 to +5)"),
        (Number.glucose(70, "mmol/L"), "3.9 mmol/L"),
        (Number.glucose(None, "mg/dL"), "–"),
    ],
)
def test_a_number_reads_with_its_unit_and_interval(number, words):
    assert str(number) == words


def test_the_terminal_aligns_figures_on_the_right():
    assert to_text(TABLE).splitlines() == [
        "Arms",
        "  name                     change   runs  ok",
        "  a_b & 50%  -1.2% (-3.0 to +0.6)  1,200  yes",
        "  pid-2                     +0.0%      –  odd",
    ]


def test_csv_has_bare_numbers_and_a_column_for_each_end_of_an_interval():
    assert to_csv(TABLE).splitlines() == [
        "name,change,change unit,change low,change high,runs,ok",
        "a_b & 50%,-1.2,%,-3.0,0.6,1200,yes",
        "pid-2,0.0,%,,,,odd",
    ]


def test_latex_has_minus_signs_and_no_markup_of_the_user():
    lines = to_latex(TABLE).splitlines()
    assert lines[0] == r"\begin{tabular}{lrrl}"
    assert lines[4:6] == [
        r"a\_b \& 50\% & $-$1.2\% ($-$3.0 to +0.6) & 1,200 & yes \\",
        r"pid-2 & +0.0\% & -- & odd \\",
    ]
    assert to_latex("pass --profile") == "pass -{}-profile\n"


def test_a_long_table_in_latex_is_set_in_pieces_that_fit_a_page():
    text = to_latex(Document("Study", Table("People", ["who"], ([f"p{n}"] for n in range(90)))))
    pieces = re.findall(r"begin{tabular}(.*?)end{tabular}", text, re.S)
    assert [len(re.findall(r"p\d", piece)) for piece in pieces] == [40, 40, 10]
    assert all("who" in piece for piece in pieces) and text.count("People") == 1


def test_json_has_unrounded_values_unless_the_command_has_keys_of_its_own():
    (table,) = json.loads(json.dumps(to_json(Document("Trial", TABLE, tag("p")))))["blocks"]
    assert table["values"] == [["a_b & 50%", -1.2, 1200, True], ["pid-2", -0.01, None, "odd"]]
    assert to_json(Document("Trial", TABLE, data={"runs": []})) == {"runs": []}


def test_what_only_a_page_can_show_leaves_no_heading_behind():
    drawn = Section("Drawn", Beside(chart(), tag("p", "markup")), intro="Click on it.")
    document = Document("Title", drawn, None, False, [Details("Folded", "Inside"), "Words"])
    assert to_text(document) == "Title\n=====\n\nWords"
    assert to_markdown(document) == "# Title\n\n## Folded\n\nInside\n\nWords\n"
    assert "Drawn" not in to_latex(document)
    assert to_html(document).count('<figure class="chart"') == 1


def test_a_long_table_is_cut_in_the_terminal_alone():
    table = Table("", ["n"], ([n] for n in range(5)), brief=2)
    assert to_text(table).split()[:6] == ["n", "0", "1", "and", "3", "more:"]
    assert to_csv(table).split() == ["n", "0", "1", "2", "3", "4"]


@pytest.mark.parametrize(
    ("name", "start"),
    [("a.CSV", "name,"), ("a.tex", r"\begin"), ("a.json", "{"), ("a.md", "Arms"), ("a", "<!doc")],
)
def test_a_file_gets_the_format_that_its_name_asks_for(tmp_path, name, start):
    save(TABLE, tmp_path / name, private=True)
    assert (tmp_path / name).read_text().startswith(start)
    assert (tmp_path / name).stat().st_mode & 0o077 == 0


def test_latex_has_a_page_of_a_private_pdf_for_each_chart(tmp_path):
    document = Document("Title", Section("Drawn", Beside(chart(), TABLE)), chart())
    save(document, tmp_path / "my 100%.tex", private=True)
    text, (drawn,) = (tmp_path / "my 100%.tex").read_text(), tmp_path.glob("*.pdf")
    pages = re.findall(r"includegraphics\[page=(\d).*\{(.*)\}", text)
    assert pages == [("1", drawn.name), ("2", drawn.name)] and drawn.stat().st_mode & 0o077 == 0
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    start = r"\documentclass{article}\usepackage{graphicx}\begin{document}"
    (tmp_path / "paper.tex").write_text(start + text + r"\end{document}")
    command = ["pdflatex", "-interaction=batchmode", "paper.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


def test_latex_says_so_where_its_charts_cannot_be_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "find_spec", lambda _: None)
    save(Document("Title", "Words", chart()), tmp_path / "a.tex")
    assert "charts are left out" in (tmp_path / "a.tex").read_text()


def test_a_picture_has_the_readers_clock_and_unit_and_bridges_no_gap():
    zone = ZoneInfo("Asia/Tokyo")
    times_s = datetime(2026, 3, 1, 8, tzinfo=zone).timestamp() + 3600 * np.array([0, 1, 5, 6])
    drawn = Chart(Axis.time(times_s[0], times_s[-1], zone), Axis.glucose("mmol/L"), "Glucose")
    drawn.line(times_s, 180.16, gap=3600)
    (axes,) = to_picture(Section("", drawn)).axes
    np.testing.assert_allclose(axes.lines[0].get_ydata(), [10, 10, np.nan, 10, 10])
    assert [label.get_text() for label in axes.get_xticklabels()][::6] == ["08:00", "14:00"]


def elements(markup):
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda name, attributes: found.append((name, list(dict(attributes))))
    parser.feed(markup)
    return [each for each in found if each[0] not in ("td", "th")]


@given(st.text("=+-@<>&\"'\\{}$%#^_~[]*|`!/ \t\r\n\x1b\x07a1", min_size=1))
def test_a_name_stays_text_in_every_format(text):
    document = everywhere(text)
    assert elements(to_html(document)) == elements(to_html(everywhere("x")))
    assert not re.search("[\x1b\x07\r]", to_text(document))
    cells = [cell for row in csv.reader(io.StringIO(to_csv(document))) for cell in row]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)
    ours = r"\\textbackslash\{\}|\\[~^]\{\}|\\[%&#_${}]|\$[<>|-]\$|\{[\[*]?\}"
    assert not set(re.sub(ours, "", to_latex(Note(text))[6:-2])) & set("\\{}$%#^_~&[")
    assert not set(re.sub(r"\\.", "", to_markdown(Note(text)))) & set("`*[]<>|&#!")
