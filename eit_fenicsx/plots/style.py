"""The colours and titles that all figures share."""

CONDUCTIVE, RESISTIVE = "#d6604d", "#4393c3"
BLUE, ORANGE, RED = "#2166ac", "#d95f02", "#b2182b"


def format_status(status: str) -> str:
    """Write a status such as "poor_fit" as a title."""
    return status.replace("_", " ").capitalize()
