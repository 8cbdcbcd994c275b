"""The manual's code blocks, and the marks after their language that say how to test them.

A page's `sh` and `python` blocks run in order in one scratch folder, which is also `$HOME`. It
holds `profile.toml`, `recording.csv`, `journal.db` and `examples/`. Every command must exit with 0.

    file=NAME        the block is a file, in any language: write it
    makes=A,B        these files are removed before the block, and must exist after it
    input="1\\n2\\n"   what the reader types
    status=1         the last command exits with this
    serves="TEXT"    runs until stopped: wait for TEXT, and keep it running for the rest of the page
    starts="TEXT"    runs for long: wait for TEXT, and stop it
    needs=WHAT       hardware, root, network or checkout (it installs, or runs the tests). The block
                     is not run, but its syntax, its files and doseguard's arguments are checked

If a page needs more, `stages/PAGE.py` (with `_` for `-`) has a context manager `stage(folder)`. It
may write files and start stand-ins, and yields a dict of the texts to replace in the page's blocks,
such as {"https://example.org": "http://127.0.0.1:4321"}.
"""

import re
import shlex
from dataclasses import dataclass
from itertools import dropwhile, groupby, takewhile
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MARKS = {"file", "makes", "input", "status", "serves", "starts", "needs"}
NEEDS = {"hardware", "root", "network", "checkout"}
JOINTS, REDIRECTIONS = {";", "&&", "||", "|", "&"}, {"<", ">", ">>", ">&"}
FENCED = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```$", re.M | re.S)


@dataclass(frozen=True)
class Block:
    place: str
    language: str
    marks: dict[str, str]
    text: str


def blocks_of(page):
    text = page.read_text()
    for found in FENCED.finditer(text):
        line = text.count("\n", 0, found.start()) + 1
        place = f"{page.name}:{line}"
        marks = dict(mark.split("=", 1) for mark in shlex.split(found[2]))
        assert marks.keys() <= MARKS, f"{place}: the marks are {MARKS}"
        assert marks.get("needs", "root") in NEEDS, f"{place}: a block can need {NEEDS}"
        assert found[1] not in ("bash", "shell", "console", "py"), f"{place}: write sh or python"
        yield Block(place, found[1], marks, found[3])


def commands_in(script):
    """The words of each command, without sudo, variables, redirections and here-documents."""
    script = re.sub(r"<<'?(\w+)'?(.*)\n(?s:.*?)^\1$", r"\2", script, flags=re.M)
    for line in script.replace("\\\n", " ").splitlines():
        lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
        lexer.whitespace_split = True
        for is_joint, group in groupby(lexer, JOINTS.__contains__):
            words = list(takewhile(lambda word: word not in REDIRECTIONS, group))
            if words[:1] == ["sudo"]:
                words = words[3:] if words[1] == "-u" else words[1:]
            if not is_joint and (words := list(dropwhile(re.compile(r"\w+=").match, words))):
                yield words
