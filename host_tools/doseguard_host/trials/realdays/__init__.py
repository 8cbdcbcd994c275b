"""The real-day trial: what the guard would have cost and saved on people's own days."""
