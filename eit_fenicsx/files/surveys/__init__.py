"""Readers of the four-electrode lists of resistivity programs: pyGIMLi, ResIPy and CRTomo."""
