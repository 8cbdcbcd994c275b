"""The pump gate: the last check on a dose, in MicroPython. It shares no code with the guard."""
