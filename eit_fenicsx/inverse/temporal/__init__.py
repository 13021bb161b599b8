"""Posteriors over many frames, under a prior in time."""
