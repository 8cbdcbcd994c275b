"""AZT1D, HUPA-UCM and T1D-UOM, read as their authors publish them."""

from doseguard_host.datasets.catalogue import DATASETS, TRAINING_PEOPLE
from doseguard_host.datasets.downloads import Person, read_datasets, write_datasets

__all__ = ["DATASETS", "TRAINING_PEOPLE", "Person", "read_datasets", "write_datasets"]
