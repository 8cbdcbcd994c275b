"""How a bundle does on recordings, beside simpler forecasters and alarms."""
