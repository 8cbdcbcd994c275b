"""The live guard: clocks, links and background services around the pure core."""
