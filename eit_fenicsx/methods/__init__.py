"""Recipes that state an inverse problem and solve it: calibration, fits, images and segments."""
