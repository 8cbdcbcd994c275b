"""Reads untrusted XML into a small tree that knows where each element was."""

from dataclasses import dataclass, field
from xml.parsers import expat

from doseguard_host.policy.diagnostics import CompileError, Place

MAX_XML_BYTES = 8 * 2**20
_MAX_DEPTH = 16
_MAX_ELEMENTS = 200_000


@dataclass
class Node:
    tag: str
    attributes: dict[str, str]
    place: Place
    pieces: list[str] = field(default_factory=list)
    children: list["Node"] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def all(self, tag: str) -> list["Node"]:
        return [child for child in self.children if child.tag == tag]

    def one(self, tag: str) -> "Node":
        found = self.all(tag)
        if len(found) != 1:
            raise self.error(f"<{self.tag}> has {len(found)} <{tag}> elements", "give it one")
        return found[0]

    def error(self, message: str, suggestion: str) -> CompileError:
        return CompileError(self.place, message, suggestion, "xml")


def read_xml(text: str, source: str) -> Node:
    """A DOCTYPE line is allowed and never loaded. One that declares anything is refused."""
    document = Node("document", {}, Place(source))
    if len(text) > MAX_XML_BYTES:
        raise document.error(f"the XML is longer than {MAX_XML_BYTES // 2**20} MiB", "split it")
    parser, open_nodes, count = expat.ParserCreate("utf-8"), [document], 0

    def here() -> Place:
        return Place(source, parser.CurrentLineNumber, parser.CurrentColumnNumber + 1)

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        node, count = Node(tag, attributes, here()), count + 1
        if len(open_nodes) > _MAX_DEPTH or count > _MAX_ELEMENTS:
            raise node.error("the XML has too many elements or levels", "export one flat automaton")
        open_nodes[-1].children.append(node)
        open_nodes.append(node)

    def refuse(*_: object) -> None:
        message = "entities and other DOCTYPE declarations are not allowed"
        raise CompileError(here(), message, "remove them, and write the values out", "xml")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_nodes.pop()
    parser.CharacterDataHandler = lambda piece: open_nodes[-1].pieces.append(piece)
    parser.StartDoctypeDeclHandler = lambda *declared: refuse() if declared[-1] else None
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    parser.SetParamEntityParsing(expat.XML_PARAM_ENTITY_PARSING_NEVER)
    parser.buffer_text = True
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        place = Place(source, error.lineno, error.offset + 1)
        message = f"this is not well-formed XML: {expat.ErrorString(error.code)}"
        raise CompileError(place, message, "in a guard, write < as &lt;", "xml") from None
    return document.children[0]
