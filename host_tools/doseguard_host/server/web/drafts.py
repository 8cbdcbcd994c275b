"""Policies as a form holds them: some of the shipped library, and a text of one's own."""

from dataclasses import dataclass
from difflib import unified_diff
from functools import cache, lru_cache

from doseguard.errors import InputError, shown
from doseguard.monitors import Pack
from doseguard_host import policy
from doseguard_host.policy.compiler import source_files
from doseguard_host.server.web.access import Fields

OWN_TEXT = "your policies"


@dataclass(frozen=True)
class Draft:
    library: tuple[str, ...] = ()
    source: str = ""

    @staticmethod
    def shipped() -> "Draft":
        return Draft(tuple(file.stem for file in source_files("library:default")))

    @staticmethod
    def from_form(form: Fields) -> "Draft":
        chosen = form.texts("library")
        for name in set(chosen) - library().keys():
            raise InputError(f"the library has no {shown(name)}")
        return Draft(tuple(dict.fromkeys(chosen)), form.text("source").replace("\r\n", "\n"))

    def text(self) -> str:
        """For reading and comparing: a line for each part of the library, then one's own text."""
        return "".join(f"library: {name}\n" for name in sorted(self.library)) + self.source

    def pack(self) -> Pack:
        """As a device would get it. Raises the first error."""
        return policy.with_loop_section(compiled(self).require())


def difference(before: str, after: str, names: tuple[str, str]) -> str:
    return "\n".join(unified_diff(before.splitlines(), after.splitlines(), *names, lineterm=""))


@cache
def library() -> dict[str, str]:
    """The shipped sources by name, but for the bands, which every pack has anyway."""
    sources = policy.library_sources()
    return {name: path.read_text("utf-8") for name, path in sources.items() if name != "bands"}


@lru_cache(maxsize=8)
def compiled(draft: Draft) -> policy.Compilation:
    sources = [(library()[name], f"library:{name}") for name in draft.library]
    if draft.source.strip() or not sources:
        sources.append((draft.source, OWN_TEXT))
    return policy.compile_sources(sources, for_guard=True)
