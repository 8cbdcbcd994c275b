"""The benchmark of every command and page leaves none out, and its rows are well formed."""

import re
import shlex

import pytest

from doseguard.cli.main import all_commands
from doseguard_host.server.app import PAGE_ROUTERS
from hw_tests.benchmarks.scaling import rows
from hw_tests.test_docs import split_command


@pytest.mark.slow
def test_every_command_is_timed_or_said_not_to_be():
    timed = set()
    for row in rows.COMMANDS:
        parser, arguments = split_command(shlex.split(re.sub(r"\{\w+\}", "4", row.line)))
        parser.parse_args(arguments)
        timed.add(parser.prog.removeprefix("doseguard "))
    untimed = {*rows.NO_SIZE, *rows.TOO_LONG, *rows.NEED_AN_INSTALLER, *rows.SERVERS}
    assert timed == all_commands().keys() - untimed


def test_every_page_of_the_host_is_timed():
    paths = [row.path.partition("?")[0] for row in rows.PAGES if row.server != "phone"]
    paths.append("/people/1/reports/1")  # to which "making a report" leads
    pages = [route for router in PAGE_ROUTERS for route in router.routes if "GET" in route.methods]
    untimed = [page.path for page in pages if not any(map(page.path_regex.match, paths))]
    assert [path for path in untimed if not path.endswith("pack.json")] == []
