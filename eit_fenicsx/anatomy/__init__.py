"""Chests: anatomies, their 3D sensitivity, and the statistics of what is unknown about them."""
