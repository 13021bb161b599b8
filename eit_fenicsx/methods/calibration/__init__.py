"""Calibration: the homogeneous body and the rig that explain a frame of the empty body."""
