"""Frames from a running rig: received, judged, imaged and recorded as they come."""
