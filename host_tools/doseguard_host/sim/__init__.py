"""Simulated people, sensors, meals and controllers, and the loop that joins them.

It needs only numpy, so it works on a plain install.
"""
