"""The host: it receives journals, publishes policies and shows both. See docs/host.md."""
