"""Reading the app's figures as a user can: by their files of values, and by pointing at them."""

import io

import numpy as np


def read_table(browser, figure):
    """Download a figure's values, and return their header and (rows, columns) numbers."""
    buttons = f"{figure} .menu summary", f"{figure} .menu button:last-child"
    text = browser.download(*buttons)[1].decode("utf-8-sig")
    numbers = np.genfromtxt(io.StringIO(text), delimiter=",", skip_header=1, ndmin=2)
    return text.partition("\n")[0], numbers


def find_on_screen(browser, figure, bounds, point):
    """Find where in the window a picture shows a point. `bounds` (2, 2) are its box's, in m."""
    left, top, width, height = browser.locate(f"{figure} canvas")
    u, v = (np.asarray(point) - bounds[0]) / (bounds[1] - bounds[0])
    return left + u * width, top + (1 - v) * height


def read_numbers(text):
    """List the numbers in a text, as the page writes them."""
    words = (word.rstrip(",") for word in text.replace("\u2212", "-").split())
    return [float(word) for word in words if word.lstrip("-")[:1].isdigit()]
