"""The parts of a chest's results: breaths, periods and their files."""
