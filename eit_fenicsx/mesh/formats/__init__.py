"""Other programs' mesh files, as arrays."""
