"""A whole experiment, and the files that describe one."""
