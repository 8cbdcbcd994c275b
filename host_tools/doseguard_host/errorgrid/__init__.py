"""The closed-loop error grid of Avila and Martinez: a loop's glucose against the optimal loop's."""
