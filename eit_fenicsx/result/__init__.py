"""What an inversion returns, and the file that keeps it."""
