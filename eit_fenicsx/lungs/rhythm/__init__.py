"""Breaths, the pulse and steady periods, found in a chest's images over time."""
