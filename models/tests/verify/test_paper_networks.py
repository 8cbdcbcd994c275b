import numpy as np
import pytest


@pytest.mark.slow
def test_training_keeps_to_one_thread_so_that_a_busy_machine_does_not_stall_it():
    torch = pytest.importorskip("torch")
    from doseguard_models.verify.paper_networks import train

    torch.set_num_threads(2)
    train("M1", np.ones((4, 14)), np.ones(4), seed=0, steps=1)
    assert torch.get_num_threads() == 1
