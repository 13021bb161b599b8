"""The kinds of body. Each knows its own wall, and where electrodes may go on it."""
