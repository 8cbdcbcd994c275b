"""The device's side of sync: the journal goes up to a host, and signed policy packs come down."""
