"""Each paper's main results, redone and set beside the published ones."""
