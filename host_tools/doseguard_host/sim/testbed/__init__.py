"""The test bed of Avila and Martinez: its person, sensor, meals, controllers and faults."""
