"""Models of the errors in the data. Each is a `Noise`, and they add with +."""
