"""The errors that carry a message for the user: a cause, then a remedy."""


class InputError(ValueError):
    """A file, option or value cannot be used. The command line exits with 2."""


class SolverError(RuntimeError):
    """A computation ran and failed, so it has no answer. The command line exits with 1."""
