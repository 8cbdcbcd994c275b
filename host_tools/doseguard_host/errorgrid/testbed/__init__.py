"""The paper's person, sensor, meals, controllers and faults, as parts for the simulator."""
