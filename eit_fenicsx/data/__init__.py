"""From a file's values to frames that a model understands."""
