"""Compiles policy sources into a pack."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from doseguard.basics.textfile import read_text
from doseguard.errors import InputError
from doseguard.monitors import Pack
from doseguard_host.policy.diagnostics import CompileError, Place
from doseguard_host.policy.linker import LIBRARY, Compilation, Linker, built_in, reopened
from doseguard_host.policy.product import product
from doseguard_host.policy.source import Source, code_from_name, parameter_names, parse_source
from doseguard_host.policy.tokens import MAX_SOURCE_BYTES, tokenize
from doseguard_host.policy.xml_import import from_xml
from doseguard_host.policy.xml_tree import MAX_XML_BYTES

LOOP_SPECIFICATION = Path(__file__).parents[1] / "errorgrid" / "specification.json"
DEFAULT_SOURCES = ("glucose.stl", "controller.stl", "context.stl", "vitals.vsmon")


def compile_source(text: str, filename: str = "policy") -> Compilation:
    """Compile STL-U, VSMoN or XML. A policy with no name takes that of the file."""
    return compile_sources([(text, filename)])


def compile_sources(sources: Sequence[tuple[str, str]], *, for_guard: bool = False) -> Compilation:
    """Compile (text, filename) pairs into one pack. They share their parameters and signals.

    A misspelt signal is an error in a policy that limits doses, and in any if `for_guard`.
    """
    start = Place(sources[0][1] if sources else "policy")
    try:
        return Linker(_parse(sources), start, for_guard).link()
    except CompileError as error:
        return Compilation(None, (error.diagnostic,))


def compile_files(paths: Iterable[str | Path], *, for_guard: bool = False) -> Compilation:
    """Like `compile_sources`. `library:NAME` is a shipped source, and `library:default` four."""
    files = [file for path in paths for file in source_files(path)]
    sources = [(_read(file), str(file)) for file in dict.fromkeys(files)]
    return compile_sources(sources, for_guard=for_guard)


def compile_pack(text: str, filename: str = "policy") -> Pack:
    """The pack of one source. Raises InputError if it does not compile, and drops warnings."""
    return compile_source(text, filename).require()


def library_sources() -> dict[str, Path]:
    return {file.stem: file for file in sorted(LIBRARY.iterdir()) if file.suffix != ".json"}


def source_files(path: str | Path) -> list[Path]:
    kind, _, name = str(path).partition(":")
    if kind != "library" or not name:
        return [Path(path)]
    if name == "default":
        return [LIBRARY / file for file in DEFAULT_SOURCES]
    if name not in (known := library_sources()):
        raise InputError(f"the library has no '{name}'; it has default, {', '.join(known)}")
    return [known[name]]


def with_loop_section(pack: Pack) -> Pack:
    """The pack with the shipped specification of the closed-loop error grid."""
    return pack.with_sections({"loop": json.loads(LOOP_SPECIFICATION.read_text("utf-8"))})


def with_product(pack: Pack, name: str) -> Pack:
    """The pack with its automata replaced by their product, under the header of the highest."""
    parts = sorted((p for p in pack.policies if p.automaton), key=lambda policy: policy.rank)
    if len(parts) < 2:
        raise InputError("a product needs at least two automata")
    if len({part.response for part in parts}) > 1:
        raise InputError("a product has one response, but these automata have several")
    if len({part.has_units for part in parts}) > 1:
        raise InputError("a product has one unit of time; give units in all its parts, or in none")
    joined = replace(
        parts[0],
        name=name,
        code=code_from_name(name),
        message=f"One of these policies is violated: {', '.join(p.name for p in parts)}."[:500],
        automaton=product([part.automaton for part in parts if part.automaton]),
    )
    return reopened(replace(pack, policies=(*(p for p in pack.policies if p.formula), joined)))


def _read(file: Path) -> str:
    return read_text(file, MAX_XML_BYTES if file.suffix.lower() == ".xml" else MAX_SOURCE_BYTES)


def _parse(sources: Sequence[tuple[str, str]]) -> list[Source]:
    lexed = [
        None if text.lstrip("\ufeff \t\r\n").startswith("<") else tokenize(text, filename)
        for text, filename in sources
    ]
    parameters = {declared.name for declared in built_in().parameters}
    parameters.update(*(parameter_names(tokens) for tokens in lexed if tokens))
    return [
        parse_source(tokens, parameters) if tokens else from_xml(text.lstrip(), filename)
        for tokens, (text, filename) in zip(lexed, sources, strict=True)
    ]
