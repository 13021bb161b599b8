"""The images of a chest's frames, of its breaths and of its pulse."""
