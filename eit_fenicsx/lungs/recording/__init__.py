"""A chest's frames on one grid of time, with the faults of the device and the belt marked."""
