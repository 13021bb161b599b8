"""Parameterisations: the ways in which unknowns set the conductivity and the rig."""
