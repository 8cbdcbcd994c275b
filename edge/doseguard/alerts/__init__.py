"""Which alerts are active, how they are worded, and when they may disturb a person."""
