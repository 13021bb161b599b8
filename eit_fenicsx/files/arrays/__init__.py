"""Readers of files of named arrays: MATLAB, NumPy and HDF5."""
