"""Meshes made by Gmsh: a plan of cell sizes, and the cells that follow it."""
