"""Fitting a few shapes to a frame."""
