"""Paired virtual trials: the same people, meals and noise under each arm."""
