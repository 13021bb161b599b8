"""Optimal experimental design: which currents to drive, and where to put the electrodes."""
