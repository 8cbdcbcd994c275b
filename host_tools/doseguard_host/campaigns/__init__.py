"""Fault campaigns, after Zhou et al., DSN 2021: inject, label, monitor, mitigate and score."""
