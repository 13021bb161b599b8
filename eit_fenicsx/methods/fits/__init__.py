"""Fits of a few parameters: shapes, spheres, and the user's own fields."""
