"""Following one object through a recording."""
