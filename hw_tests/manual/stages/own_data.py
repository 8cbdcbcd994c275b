"""A made-up piece of AZT1D, in the layout of its download."""

from contextlib import contextmanager

from host_tools.tests.importers.support import zipped
from host_tools.tests.importers.test_datasets import AZT1D


@contextmanager
def stage(folder):
    (folder / "AZT1D.zip").write_bytes(zipped({"CGM Records/Subject 1/Subject 1.csv": AZT1D}))
    yield {}
