"""The bench rig: a person, a sensor and a pump for the live guard to talk to."""
