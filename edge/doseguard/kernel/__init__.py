"""What may go out. The kernel has the last word on every dose, whatever the advice.

It is a pure function of the ledger's view, the profile, the command and the advised dose. It
has no model, no pack and no switch. docs/safety.md leads from each invariant to its lines here.
"""

from doseguard.kernel.kernel import allow, decide

__all__ = ["allow", "decide"]
