"""What is expected of the unknowns before the data are seen."""
