"""Monitors count time in whole ticks, so that a sample on a window's edge is always inside it."""

# A unit is a minute, or the trace's own unit where its times are bare numbers.
TICKS_PER_UNIT = 600_000
TICKS_PER_SECOND = TICKS_PER_UNIT // 60
MAX_DURATION_UNITS = 1e10
MAX_SPAN_UNITS = 1e12
# The end of an unbounded window: beyond any trace, yet safe to add to any time in 64 bits.
FOREVER = 2**61


def to_ticks(units: float) -> int:
    return round(units * TICKS_PER_UNIT)
