"""Glucose as a sensor shows it."""

# As real sensors export them: "Low" is 39 and "High" is 401.
LOWEST_MGDL = 39.0
HIGHEST_MGDL = 401.0


def displayed(glucose_mgdl: float) -> float:
    return min(max(float(round(glucose_mgdl)), LOWEST_MGDL), HIGHEST_MGDL)
