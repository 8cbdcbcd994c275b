import pytest
import schemathesis
from hypothesis import given
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance, status_code_conformance

from host_tools.tests.server.support import enrol, examples


@pytest.mark.parametrize("host", ["postgresql"], indirect=True)
@pytest.mark.slow
def test_schemathesis_finds_no_server_error_or_undocumented_answer(host):
    token = enrol(host.engine, "Sam")[2].token
    schema = schemathesis.openapi.from_asgi("/openapi.json", host.app)
    operations = [result.ok() for result in schema.get_all_operations()]
    assert len(operations) == 4
    checks = [not_a_server_error, status_code_conformance, response_schema_conformance]
    cases = [
        operation.as_strategy(generation_mode=mode)
        for operation in operations
        for mode in schemathesis.GenerationMode
    ]

    @examples(80)
    @given(st.one_of(cases))
    def run(case):
        case.call_and_validate(headers={"Authorization": f"Bearer {token}"}, checks=checks)

    run()
