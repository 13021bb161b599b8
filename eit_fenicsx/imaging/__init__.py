"""Conductivity images: a Gaussian model of the rig's errors, a prior, and the likeliest field."""
