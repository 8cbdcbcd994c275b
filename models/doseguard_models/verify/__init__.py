"""Does more insulin ever raise a network's forecast? Proofs, and searches for counterexamples."""

from doseguard_models.verify.certificate import certify

__all__ = ["certify"]
