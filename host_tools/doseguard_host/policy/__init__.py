"""Compiles policies, draws them and checks traces against them. See docs/policies.md."""

from doseguard_host.policy.checking import CheckOptions, Report, check_file, check_series
from doseguard_host.policy.compiler import (
    compile_files,
    compile_pack,
    compile_source,
    compile_sources,
    library_sources,
    with_loop_section,
    with_product,
)
from doseguard_host.policy.diagnostics import Diagnostic
from doseguard_host.policy.drawing import draw
from doseguard_host.policy.linker import Compilation
from doseguard_host.policy.xml_export import to_xml

__all__ = [
    "CheckOptions",
    "Compilation",
    "Diagnostic",
    "Report",
    "check_file",
    "check_series",
    "compile_files",
    "compile_pack",
    "compile_source",
    "compile_sources",
    "draw",
    "library_sources",
    "to_xml",
    "with_loop_section",
    "with_product",
]
