"""From a proposed dose to a safe one. `judge` puts the stages in order."""
