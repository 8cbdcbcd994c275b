from hw_tests.conftest import pytest_pyfunc_call

__all__ = ["pytest_pyfunc_call"]  # runs coroutine tests
